-- test: rows=2 buffers=2
-- A correlated subquery asks which arrays contain the outer row's value.
-- A right copy finds as many rows for each tag.
CREATE TABLE photos (
  id int PRIMARY KEY,
  tag_ids int[] NOT NULL
);
CREATE TABLE watched_tags (tag_id int PRIMARY KEY);
INSERT INTO watched_tags SELECT i * 7 FROM generate_series(1, 40) i;
INSERT INTO photos SELECT i, ARRAY[7 * (1 + i % 50), 500 + i % 3001] FROM generate_series(1, 80000) i;
CREATE INDEX ON photos USING gin (tag_ids);
VACUUM ANALYZE;
