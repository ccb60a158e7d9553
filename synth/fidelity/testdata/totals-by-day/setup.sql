-- test: buffers=2
-- Both columns of the key follow the physical order, and a scan of some days reads few pages.
CREATE TABLE listing_days (listing int, day date, views int NOT NULL, PRIMARY KEY (listing, day));
INSERT INTO listing_days SELECT l, date '2024-01-01' + d, l % 70 FROM generate_series(0, 59) d, generate_series(d * 25, d * 25 + 599) l ORDER BY 2, 1;
CREATE INDEX ON listing_days (day);
VACUUM ANALYZE;
