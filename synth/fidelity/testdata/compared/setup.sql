-- Comparisons with other rows: a parent's value repeated, and a threshold that the rows themselves set, with an outlier.
CREATE TABLE orders (id int PRIMARY KEY, total numeric(10,2) NOT NULL, void boolean NOT NULL);
CREATE TABLE crates (weight float8 NOT NULL);
CREATE TABLE payments (id int PRIMARY KEY, order_id int NOT NULL REFERENCES orders, amount numeric(10,2) NOT NULL);
INSERT INTO orders SELECT i, 5 + exp(pg_temp.u(i, 4) * pg_temp.u(i, 5) * 8), pg_temp.u(i, 6) < 0.05 FROM generate_series(1, 25000) i;
INSERT INTO crates SELECT CASE WHEN i = 1 THEN 20000 WHEN i % 5 = 0 THEN 80 + pg_temp.u(i, 1) * 40 ELSE pg_temp.u(i, 2) * 5 END FROM generate_series(1, 25000) i;
INSERT INTO payments SELECT id, id, CASE WHEN pg_temp.u(id, 7) < 0.01 THEN total / 2 ELSE total END FROM orders WHERE NOT void AND pg_temp.u(id, 8) < 0.99;
VACUUM ANALYZE;
