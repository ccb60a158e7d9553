-- test: rows=1.3 redacted slice-rows=40000
-- The plan rounds the grapes that pass to 0 a loop, and the redacted statistics hold none.
CREATE TABLE wineries (id int PRIMARY KEY, region int NOT NULL);
INSERT INTO wineries SELECT i, i % 20 FROM generate_series(1, 4000) i;
CREATE TABLE grapes (id int PRIMARY KEY, name text NOT NULL);
INSERT INTO grapes SELECT i, CASE WHEN pg_temp.u(i, 1) < 0.03 THEN 'wild ' ELSE '' END || md5(i::text) FROM generate_series(1, 50000) i;
CREATE TABLE offers (winery_id int NOT NULL REFERENCES wineries, grape_id int NOT NULL REFERENCES grapes);
INSERT INTO offers SELECT 1 + i % 4000, 1 + floor(50000 * pg_temp.u(i, 2)) FROM generate_series(1, 80000) i;
CREATE INDEX ON offers (winery_id);
DO $$ BEGIN
  EXECUTE format('ALTER DATABASE %I SET enable_hashjoin = off', current_database());
  EXECUTE format('ALTER DATABASE %I SET enable_mergejoin = off', current_database());
  EXECUTE format('ALTER DATABASE %I SET enable_hashagg = off', current_database());
  EXECUTE format('ALTER DATABASE %I SET enable_sort = off', current_database());
END $$;
VACUUM ANALYZE;
