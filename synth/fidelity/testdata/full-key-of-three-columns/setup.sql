-- test: met
-- Every combination occurs, so a search at random would hardly find the last free ones.
CREATE TABLE stock (day int, article int, shop int, units int NOT NULL, PRIMARY KEY (day, article, shop));
INSERT INTO stock SELECT d, a, s, 100 * pg_temp.u(d * 10000 + a * 10 + s, 1) FROM generate_series(1, 40) d, generate_series(1, 500) a, generate_series(1, 4) s;
VACUUM ANALYZE;
