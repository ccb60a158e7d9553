-- test: steps=30
-- A line is delivered soon after its order was entered, and the latest are not delivered yet. Both tables lie in the order of time.
CREATE TABLE orders (site int, id int, entered timestamp NOT NULL, PRIMARY KEY (site, id));
INSERT INTO orders SELECT site, i, timestamp '2024-01-01' + (i + pg_temp.u(i * 10 + site, 1)) * interval '2 hours'
FROM generate_series(1, 4000) i, generate_series(1, 6) site ORDER BY i;
CREATE TABLE lines (site int, id int, n int, delivered timestamp, PRIMARY KEY (site, id, n));
INSERT INTO lines SELECT site, id, n, CASE WHEN id <= 2800 THEN entered + (pg_temp.u(id * 10 + site, 2) - 0.1) * interval '5 days' END
FROM orders, generate_series(1, 10) n ORDER BY id;
VACUUM ANALYZE;
