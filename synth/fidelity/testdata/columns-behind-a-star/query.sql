SELECT id FROM (SELECT p.*, row_number() OVER (PARTITION BY depot ORDER BY sent DESC) AS place FROM parcels p) ranked WHERE place = 1 AND state = 'lost';

WITH loads AS MATERIALIZED (SELECT * FROM (SELECT depot AS site, count(*) AS n FROM parcels WHERE grams > 4500 GROUP BY depot) counted)
SELECT site FROM loads WHERE n > 4;
