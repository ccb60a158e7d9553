SELECT route_id FROM rides GROUP BY route_id HAVING percentile_cont(0.5) WITHIN GROUP (ORDER BY minutes) > 55;

SELECT route_id FROM rides GROUP BY route_id HAVING count(DISTINCT driver) <= 12;

SELECT count(*) FROM (SELECT dense_rank() OVER (PARTITION BY route_id ORDER BY stars DESC) AS place FROM rides) ranked WHERE place = 1;
