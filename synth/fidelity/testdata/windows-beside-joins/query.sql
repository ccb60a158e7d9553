SELECT count(*) FROM (SELECT cash, lag(cash) OVER (PARTITION BY shop ORDER BY day) AS before FROM takings
WHERE shop IN (SELECT s.id FROM shops s JOIN towns t ON t.id = s.town WHERE coastal)) x WHERE cash > before + 200;

SELECT count(*) FROM (SELECT shop, day - row_number() OVER (PARTITION BY shop ORDER BY day) AS run FROM takings WHERE cash > 950) r
JOIN shops s ON s.id = r.shop GROUP BY s.id, run;
