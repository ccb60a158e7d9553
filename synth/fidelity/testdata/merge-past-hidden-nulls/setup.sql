-- The filter rejects every row without a code, so the join never sees a NULL and the scan reads them all.
-- test: met
CREATE TABLE shipments (id int PRIMARY KEY, code int, abroad bool NOT NULL);
CREATE TABLE declarations (code int NOT NULL);
INSERT INTO shipments SELECT i, CASE WHEN i % 5 < 2 THEN i END, i % 5 = 0 FROM generate_series(1, 30000) i;
INSERT INTO declarations SELECT i * 10 FROM generate_series(1, 3010) i;
CREATE INDEX ON shipments (code);
DO $$ BEGIN
  EXECUTE format('ALTER DATABASE %I SET enable_hashjoin = off', current_database());
  EXECUTE format('ALTER DATABASE %I SET enable_nestloop = off', current_database());
  EXECUTE format('ALTER DATABASE %I SET random_page_cost = 1', current_database());
END $$;
VACUUM ANALYZE;
