-- A LIMIT that runs for each outer row, or skips some rows. The newest posts are the likeliest to be hidden.
CREATE TABLE authors (id int PRIMARY KEY, plan int NOT NULL);
CREATE TABLE posts (id int PRIMARY KEY, author_id int NOT NULL REFERENCES authors, written int NOT NULL, hidden boolean NOT NULL, score int NOT NULL);
CREATE TABLE replies (post_id int NOT NULL REFERENCES posts, spam boolean NOT NULL);
INSERT INTO authors SELECT i, i % 8 FROM generate_series(1, 1600) i;
INSERT INTO posts SELECT i, 1 + i % 1600, i, pg_temp.u(i, 1) < CASE WHEN i > 28000 THEN 0.8 ELSE 0.02 END, (i / 400 * pg_temp.u(i, 2))::int FROM generate_series(1, 40000) i;
INSERT INTO replies SELECT 40001 - pg_temp.zipf(i, 3, 40000), i % 9 = 0 FROM generate_series(1, 30000) i;
CREATE INDEX ON posts (author_id, written);
CREATE INDEX ON posts (written);
CREATE INDEX ON replies (post_id);
VACUUM ANALYZE;
