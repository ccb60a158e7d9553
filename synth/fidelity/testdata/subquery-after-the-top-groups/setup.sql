-- test: rows=1.3
-- The select list's subquery runs only for the groups that the LIMIT keeps, and those have few tracks.
CREATE TABLE plays (id int PRIMARY KEY, artist int NOT NULL);
CREATE TABLE tracks (id int PRIMARY KEY, artist int NOT NULL, seconds int NOT NULL);
INSERT INTO plays SELECT i, pg_temp.zipf(i, 1, 400) FROM generate_series(1, 6000) i;
INSERT INTO tracks SELECT i, CASE WHEN i % 400 = 0 THEN 1 + i / 400 % 10 ELSE 11 + floor(pg_temp.u(i, 2) * 390) END, i % 300 FROM generate_series(1, 20000) i;
CREATE INDEX ON tracks (artist);
VACUUM ANALYZE;
