-- test: rows=1.3 buffers=1.3
-- A few rows arrive late, and each makes its whole range of pages match.
CREATE TABLE readings (id int NOT NULL, taken int NOT NULL, note text NOT NULL);
INSERT INTO readings SELECT i, CASE WHEN i % 2500 = 0 THEN i % 100 ELSE i END, repeat('x', 80) FROM generate_series(1, 100000) i;
CREATE INDEX ON readings USING brin (taken) WITH (pages_per_range = 8);
VACUUM ANALYZE;
