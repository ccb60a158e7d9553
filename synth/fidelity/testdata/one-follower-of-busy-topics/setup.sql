-- test: rows=1.5 steps=15
-- A busy topic has very many followers, of whom the query wants one.
CREATE TABLE follows (reader int, topic int, seen int NOT NULL, PRIMARY KEY (reader, topic));
INSERT INTO follows SELECT r, pg_temp.zipf(r * 50 + k, 1, 2000), 100000 - pg_temp.zipf(r * 50 + k, 2, 50000)
FROM generate_series(1, 1500) r, generate_series(1, 30) k ON CONFLICT DO NOTHING;
CREATE TABLE posts (id int PRIMARY KEY, topic int NOT NULL);
INSERT INTO posts SELECT i, pg_temp.zipf(i, 3, 2000) FROM generate_series(1, 100000) i;
CREATE INDEX ON posts (topic, id);
VACUUM ANALYZE;
