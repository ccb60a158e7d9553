-- test: rows=1.3
-- The join ends at the first NULL. Late reviews are nearly all anonymous, so the filter rejects few before that.
CREATE TABLE readers (id int PRIMARY KEY);
INSERT INTO readers SELECT generate_series(1, 5000);
CREATE TABLE reviews (reader_id int REFERENCES readers, day int NOT NULL);
INSERT INTO reviews SELECT CASE WHEN pg_temp.u(i, 1) < CASE WHEN day < 900 THEN 0.4 ELSE 0.002 END THEN 1 + floor(4900 * pg_temp.u(i, 2)) END, day
FROM generate_series(1, 200000) i, LATERAL (SELECT floor(1000 * pg_temp.u(i, 3))::int AS day) d;
CREATE INDEX ON reviews (reader_id);
VACUUM ANALYZE;
