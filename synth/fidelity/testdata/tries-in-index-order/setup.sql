-- test: since=14 rows=1.2
-- The index returns a customer's newest calls first, so EXISTS passes over few before it finds a recent one.
CREATE TABLE customers (id int PRIMARY KEY, since int NOT NULL, vip bool NOT NULL);
CREATE TABLE calls (id int PRIMARY KEY, customer int NOT NULL REFERENCES customers, day int NOT NULL, dropped bool NOT NULL);
INSERT INTO customers SELECT i, i % 300, i % 8 = 0 FROM generate_series(1, 2000) i;
INSERT INTO calls SELECT i, 1 + floor(pg_temp.u(i, 1) * 2000), i / 100, i / 100 BETWEEN 330 AND 480 AND i % 2 = 0 FROM generate_series(1, 60000) i;
CREATE INDEX ON calls (customer, day DESC);
VACUUM ANALYZE;
