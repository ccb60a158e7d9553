-- A shop lies in one city, so the index has few entries and is small. A larger one would lose to a scan of the table.
-- test: buffers=1.2
CREATE TABLE receipts (id int PRIMARY KEY, city int NOT NULL, shop int NOT NULL, refunded bool NOT NULL, note text NOT NULL);
INSERT INTO receipts SELECT i, shop / 10, shop, pg_temp.u(i, 2) < 0.01, 'paid' FROM (SELECT i, floor(900 * pg_temp.u(i, 1))::int AS shop FROM generate_series(1, 60000) i) made;
CREATE INDEX ON receipts (city, shop, refunded);
DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET random_page_cost = 1.1', current_database()); END $$;
VACUUM ANALYZE;
