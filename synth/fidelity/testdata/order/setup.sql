-- Scans that stop early, and rows that lie together on few pages.
CREATE TABLE authors (id int PRIMARY KEY, active boolean NOT NULL);
CREATE TABLE posts (id int PRIMARY KEY, author_id int NOT NULL REFERENCES authors, topic int NOT NULL, score int NOT NULL,
  hidden boolean NOT NULL, written timestamptz NOT NULL, body text NOT NULL);
CREATE TABLE pins (post_id int PRIMARY KEY, board int NOT NULL);
CREATE INDEX ON posts (written);
CREATE INDEX ON posts (author_id);
CREATE INDEX ON posts (topic);
INSERT INTO authors SELECT i, i % 3 = 0 FROM generate_series(1, 600) i;
INSERT INTO posts SELECT i, pg_temp.zipf(i, 1, 600), hashint4(i / 500) & 1023, pg_temp.u(i, 2) * 1000, i < 4000 AND i % 2 = 0,
  timestamptz '2024-01-01 00:00+00' + i * interval '10 min', repeat('word ', 30) FROM generate_series(1, 24000) i;
INSERT INTO pins SELECT i * 2, i % 7 FROM generate_series(1, 3000) i;
VACUUM ANALYZE;
