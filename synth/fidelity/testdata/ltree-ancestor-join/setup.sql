-- test: rows=2 buffers=2
-- Each shared folder is joined to the documents below it, by ltree's <@ and a GiST index.
-- A right copy has as many documents under those folders.
CREATE EXTENSION ltree;
CREATE TABLE shared_folders (
  id int PRIMARY KEY,
  path ltree NOT NULL
);
CREATE TABLE documents (
  id int PRIMARY KEY,
  folder ltree NOT NULL,
  bytes int NOT NULL
);
INSERT INTO shared_folders SELECT i, ('site.d' || i % 12 || '.t' || i % 97)::ltree FROM generate_series(1, 500) i;
INSERT INTO documents
SELECT i, ('site.d' || i % 12 || '.t' || i % 97 || '.f' || i % 41)::ltree, i * 31 % 90000 FROM generate_series(1, 30000) i;
CREATE INDEX ON documents USING gist (folder);
VACUUM ANALYZE;
