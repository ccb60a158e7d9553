-- test: modelled
-- A customer's first order is small, and the last is often void.
CREATE TABLE customers (id int PRIMARY KEY, region int NOT NULL);
INSERT INTO customers SELECT i, i % 10 FROM generate_series(1, 4000) i;
CREATE TABLE orders (id int PRIMARY KEY, customer int NOT NULL REFERENCES customers, total int NOT NULL, void bool NOT NULL, note text);
INSERT INTO orders SELECT i, 1 + i % 4000, CASE WHEN i <= 4000 THEN 5 + i % 20 ELSE 900 * pg_temp.u(i, 1) ^ 3 END, pg_temp.u(i, 2) < CASE WHEN i > 12000 THEN 0.4 ELSE 0.02 END
FROM generate_series(1, 16000) i;
CREATE INDEX ON orders (customer);
VACUUM ANALYZE;
