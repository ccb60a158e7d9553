-- test: buffers=1.5
-- The newest rows wait in the index's pending list, which every search reads.
CREATE TABLE notes (id int PRIMARY KEY, body text NOT NULL, words tsvector GENERATED ALWAYS AS (to_tsvector('simple', body)) STORED) WITH (autovacuum_enabled = off);
INSERT INTO notes SELECT i, (SELECT string_agg('w' || pg_temp.zipf(i, k, 5000), ' ') FROM generate_series(1, 12) k) FROM generate_series(1, 30000) i;
CREATE INDEX ON notes USING gin (words);
VACUUM notes;
INSERT INTO notes SELECT 30000 + id, body FROM notes WHERE id <= 9000;
ANALYZE notes;
