-- test: buffers=1.4 met
-- Only the filter names the outer row, so each run reads the same few pages.
CREATE TABLE stores (id int PRIMARY KEY);
INSERT INTO stores SELECT generate_series(1, 30);
CREATE TABLE sales (id int PRIMARY KEY, store int NOT NULL REFERENCES stores, campaign int NOT NULL, note text NOT NULL);
INSERT INTO sales SELECT i, 1 + floor(30 * pg_temp.u(i, 1)), floor(150 * CASE WHEN pg_temp.u(i, 2) < 0.9 THEN i / 100001.0 ELSE pg_temp.u(i, 3) END), md5(i::text)
FROM generate_series(1, 100000) i;
CREATE INDEX ON sales (campaign);
VACUUM ANALYZE;
