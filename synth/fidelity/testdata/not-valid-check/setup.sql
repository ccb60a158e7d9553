-- test: rows=2 buffers=2
-- A CHECK was added NOT VALID, and most old rows break it. The query looks for those rows.
-- A right copy has as many of them.
CREATE TABLE subscribers (
  id int PRIMARY KEY,
  list_id int NOT NULL,
  consented_on date
);
INSERT INTO subscribers SELECT i, i % 200, CASE WHEN i > 200000 THEN date '2025-01-01' + i % 300 END FROM generate_series(1, 250000) i;
ALTER TABLE subscribers ADD CONSTRAINT has_consent CHECK (consented_on IS NOT NULL) NOT VALID;
VACUUM ANALYZE;
