-- test: rows=2 modelled
-- A join by two inequalities alone, with too many pairs of rows to compare them all.
CREATE TABLE issuers (first bigint PRIMARY KEY, last bigint NOT NULL, country int NOT NULL);
INSERT INTO issuers SELECT i * 1000, i * 1000 + (900 * pg_temp.u(i, 1))::int, pg_temp.zipf(i, 2, 60) FROM generate_series(1, 20000) i;
CREATE TABLE payments (id int PRIMARY KEY, card bigint NOT NULL, day int NOT NULL);
INSERT INTO payments SELECT i, pg_temp.zipf(i, 3, 4000) * 1000 + (400 * pg_temp.u(i, 4))::int, i / 800 FROM generate_series(1, 40000) i;
CREATE INDEX ON payments (day);
VACUUM ANALYZE;
