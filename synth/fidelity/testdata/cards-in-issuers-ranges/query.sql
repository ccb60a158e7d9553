SELECT i.country, count(*) FROM payments p JOIN issuers i ON p.card BETWEEN i.first AND i.last WHERE p.day = 3 GROUP BY 1;
