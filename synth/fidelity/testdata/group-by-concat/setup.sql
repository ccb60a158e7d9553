-- test: rows=2 buffers=2
-- GROUP BY a label concatenated from three columns that depend on each other.
-- A right copy finds as many groups: hundreds, not tens of thousands.
SELECT setseed(0.23);
CREATE TABLE vehicles (id int PRIMARY KEY, make text NOT NULL, model text NOT NULL, engine_cc int NOT NULL, mileage int NOT NULL);
INSERT INTO vehicles SELECT i, 'make ' || m / 10, 'model ' || m, 1000 + 100 * ((m + i % 2) % 25), floor(random() * 200000)::int
FROM (SELECT i, floor(random() * 300)::int AS m FROM generate_series(1, 90000) i) s;
VACUUM ANALYZE;
