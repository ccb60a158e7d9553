-- test: modelled
-- A subquery's test of the outer row alone is made once, and its scan runs only for the rows that pass.
CREATE TABLE members (id int PRIMARY KEY, plan text NOT NULL, country int NOT NULL);
INSERT INTO members SELECT i, CASE WHEN i % 20 = 3 AND pg_temp.u(i, 1) < 0.8 OR pg_temp.u(i, 2) < 0.03 THEN 'paid' ELSE 'free' END, i % 20 FROM generate_series(1, 8000) i;
CREATE TABLE uploads (id int PRIMARY KEY, member int NOT NULL REFERENCES members, bytes int NOT NULL);
INSERT INTO uploads SELECT i, 1 + floor(8000 * pg_temp.u(i, 3)), 100000 * pg_temp.u(i, 4) FROM generate_series(1, 80000) i;
CREATE INDEX ON uploads (member);
VACUUM ANALYZE;
