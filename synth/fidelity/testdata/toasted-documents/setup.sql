-- test: rows=2 buffers=2
-- The rows that the query picks by tenant hold far larger texts than the rest, out of line. The search must fetch them.
-- A right copy touches about as many pages, in about as long.
CREATE TABLE messages (
  id int PRIMARY KEY,
  tenant_id int NOT NULL,
  body text NOT NULL
);
WITH filler AS (SELECT string_agg(md5(n::text), ' ') AS long FROM generate_series(1, 700) n)
INSERT INTO messages SELECT i, i % 40, CASE WHEN i % 40 = 7 THEN long ELSE 'thanks, see you at ' END || i FROM generate_series(1, 24000) i, filler;
CREATE INDEX ON messages (tenant_id);
VACUUM ANALYZE;
