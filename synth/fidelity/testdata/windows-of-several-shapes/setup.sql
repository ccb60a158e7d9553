-- One select list with windows that partition differently, and a running total beside a rank.
CREATE TABLE sales (id int PRIMARY KEY, shop int NOT NULL, clerk int NOT NULL, day int NOT NULL, amount int NOT NULL);
INSERT INTO sales SELECT i, clerk % 40, clerk, i / 40, CASE WHEN clerk < 40 THEN 900 + i % 9973 ELSE 1 + i % 887 END
FROM generate_series(1, 8000) i, LATERAL (SELECT floor(pg_temp.u(i, 1) * 400)::int AS clerk) c;
VACUUM ANALYZE;
