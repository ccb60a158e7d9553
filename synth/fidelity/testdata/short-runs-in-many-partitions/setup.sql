-- test: buffers=1.6
-- A session's clicks lie together. No one partition's scan reads many rows, but together they are the query's work.
CREATE TABLE clicks (session int NOT NULL, shard int NOT NULL, page text NOT NULL) PARTITION BY LIST (shard);
SELECT format('CREATE TABLE clicks_%s PARTITION OF clicks FOR VALUES IN (%s)', n, n) FROM generate_series(0, 9) n \gexec
INSERT INTO clicks SELECT (i / 10 / 60 * 71) % 200, i % 10, md5(i::text) FROM generate_series(0, 119999) i;
CREATE INDEX ON clicks (session);
VACUUM ANALYZE;
