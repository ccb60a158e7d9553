-- test: rows=1.8 buffers=2
-- The count of visits could be met by moving views in time, which would send the range scan from page to page.
CREATE TABLE views (id int PRIMARY KEY, reader int NOT NULL, at timestamp NOT NULL, path text NOT NULL);
INSERT INTO views SELECT i, 1 + floor(3000 * pg_temp.u((i + floor(3 * pg_temp.u(i, 2))::int) / 2, 1)), timestamp '2024-01-01' + i * interval '1 minute', repeat('p', 60)
FROM generate_series(1, 80000) i;
CREATE INDEX ON views (at);
VACUUM ANALYZE;
