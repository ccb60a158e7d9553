-- Outer joins that reject pairs, and whose NULL side is a group.
CREATE TABLE accounts (id int PRIMARY KEY, closed int NOT NULL, tier int NOT NULL);
CREATE TABLE orders (id int PRIMARY KEY, account_id int NOT NULL REFERENCES accounts, day int NOT NULL, total int NOT NULL);
CREATE TABLE refunds (order_id int NOT NULL REFERENCES orders, amount int NOT NULL);
INSERT INTO accounts SELECT i, 100 + i / 20, i % 4 FROM generate_series(1, 4000) i;
INSERT INTO orders SELECT i, a, 100 + a / 20 - (pg_temp.u(i, 1) * 100)::int + 3, 20 + i % 80 FROM generate_series(1, 20000) i, LATERAL (SELECT 1 + i % 4000 AS a) account;
INSERT INTO refunds SELECT i, 20 + i % 80 - i % 3 * 10 FROM generate_series(1, 20000, 7) i;
VACUUM ANALYZE;
