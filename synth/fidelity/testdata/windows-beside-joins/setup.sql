-- test: rows=1.25
-- A window over rows that IN has picked, and one whose result is used after a join.
CREATE TABLE shops (id int PRIMARY KEY, town int NOT NULL);
CREATE TABLE towns (id int PRIMARY KEY, coastal bool NOT NULL);
CREATE TABLE takings (shop int NOT NULL, day int NOT NULL, cash int NOT NULL, PRIMARY KEY (shop, day));
INSERT INTO towns SELECT i, i % 5 = 0 FROM generate_series(1, 100) i;
INSERT INTO shops SELECT i, 1 + i % 100 FROM generate_series(1, 1500) i;
INSERT INTO takings SELECT s, d, 100 + s % 90 * 10 + d + CASE WHEN pg_temp.u(s * 20 + d, 1) < 0.02 THEN 900 ELSE 0 END
FROM generate_series(1, 10) d, generate_series(1, 1500) s;
VACUUM ANALYZE;
