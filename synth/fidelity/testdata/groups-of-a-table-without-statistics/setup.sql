-- test: met
-- With no ANALYZE, only the plan tells how many shops there are.
CREATE TABLE stock (day int, article int, shop int, units int NOT NULL, PRIMARY KEY (day, article, shop)) WITH (autovacuum_enabled = off);
INSERT INTO stock SELECT d, a, s, 100 * pg_temp.u(d * 10000 + a * 10 + s, 1) FROM generate_series(1, 40) d, generate_series(1, 100) a, generate_series(1, 4) s;
