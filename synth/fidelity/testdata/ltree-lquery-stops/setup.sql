-- test: rows=2 buffers=2
-- The filter matches an ltree column with a subtree and with an lquery pattern, into which no value of the statistics falls.
-- A right copy is built, and has as many rows that pass.
CREATE EXTENSION ltree;
CREATE TABLE documents (
  id int PRIMARY KEY,
  folder ltree NOT NULL,
  bytes int NOT NULL
);
INSERT INTO documents
SELECT i, ('site.d' || i % 12 || '.t' || i % 47 || '.f' || i % 401)::ltree, i * 31 % 90000 FROM generate_series(1, 150000) i;
VACUUM ANALYZE;
