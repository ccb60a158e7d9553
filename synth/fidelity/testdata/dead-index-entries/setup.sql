-- test: rows=2 buffers=2 alone
-- The oldest jobs were deleted and not vacuumed, so each lookup walks index pages of dead entries before its one row.
-- A right copy's index scan touches about as many pages.
CREATE TABLE workers (id int PRIMARY KEY, max_weight int NOT NULL);
CREATE TABLE jobs (
  id int PRIMARY KEY,
  weight int NOT NULL
) WITH (autovacuum_enabled = off);
INSERT INTO workers SELECT i, 10 + i FROM generate_series(1, 200) i;
INSERT INTO jobs SELECT i, i % 10 FROM generate_series(1, 150000) i;
VACUUM ANALYZE;
DELETE FROM jobs WHERE id <= 135000;
ANALYZE;
