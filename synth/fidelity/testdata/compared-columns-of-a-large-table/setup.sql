-- test: met
-- Independent columns would pass half of the rows, so 90,000 have to change.
CREATE TABLE deliveries (id int PRIMARY KEY, promised int NOT NULL, arrived int NOT NULL);
INSERT INTO deliveries SELECT i, d, d - 8 + (10 * pg_temp.u(i, 2))::int FROM generate_series(1, 250000) i, LATERAL (SELECT (900 * pg_temp.u(i, 1))::int d) x;
VACUUM ANALYZE;
