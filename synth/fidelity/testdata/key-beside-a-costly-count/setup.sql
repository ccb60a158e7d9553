-- A composite key has to be mended in a table whose counts walk very large groups.
CREATE TABLE people (id int PRIMARY KEY, city int NOT NULL);
CREATE TABLE follows (follower int NOT NULL REFERENCES people, followed int NOT NULL REFERENCES people, since int NOT NULL, PRIMARY KEY (follower, followed));
INSERT INTO people SELECT i, i % 40 FROM generate_series(1, 3000) i;
INSERT INTO follows SELECT pg_temp.zipf(i, 1, 3000), pg_temp.zipf(i, 2, 3000), i % 500 FROM generate_series(1, 90000) i ON CONFLICT DO NOTHING;
VACUUM ANALYZE;
