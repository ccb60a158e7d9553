-- test: rows=2 buffers=2
-- Half of the titles hold every trigram of the pattern, but few hold the pattern. The index returns them all.
-- A right copy removes about as many rows by recheck, from about as many pages.
CREATE EXTENSION pg_trgm;
CREATE TABLE listings (
  id int PRIMARY KEY,
  title text NOT NULL,
  price int NOT NULL
);
INSERT INTO listings
SELECT i, CASE WHEN i % 500 = 0 THEN 'oak table' WHEN i % 2 = 0 THEN 'table of oak' ELSE 'pine shelf' END || ' no. ' || i, 20 + i % 400
FROM generate_series(1, 80000) i;
CREATE INDEX ON listings USING gin (title gin_trgm_ops);
VACUUM ANALYZE;
