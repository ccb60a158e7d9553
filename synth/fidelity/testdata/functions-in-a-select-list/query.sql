SELECT id, generate_series(first_night, last_night) FROM stays WHERE kind = 0;

SELECT extra, count(*) FROM (SELECT unnest(extras) AS extra FROM stays WHERE kind = 1) e WHERE extra > 6 GROUP BY 1;
