-- test: rows=2 buffers=2
-- One small table has a NOT NULL column of the isn extension's type, which the query does not read.
-- A right copy is built all the same, and joins as many rows.
CREATE EXTENSION isn;
CREATE TABLE books (
  id int PRIMARY KEY,
  isbn isbn13 NOT NULL,
  shelf int NOT NULL
);
CREATE TABLE loans (
  id int PRIMARY KEY,
  book_id int NOT NULL,
  days int NOT NULL
);
INSERT INTO books SELECT i, ('978' || lpad(i::text, 9, '0') || '?')::isbn13, i % 20 FROM generate_series(1, 500) i;
INSERT INTO loans SELECT i, 1 + i * 7 % 500, 1 + i % 28 FROM generate_series(1, 120000) i;
VACUUM ANALYZE;
