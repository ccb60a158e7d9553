-- test: buffers=1.5
-- Each import stamps its rows with one time. In a comparison of rows, only the first column narrows the scan.
CREATE TABLE contacts (id int PRIMARY KEY, imported timestamp NOT NULL, note text NOT NULL);
INSERT INTO contacts SELECT i, timestamp '2024-01-01' + (900 * pg_temp.u(i / 700, 1))::int * interval '1 hour', repeat(md5(i::text), 2) FROM generate_series(1, 70000) i;
CREATE INDEX ON contacts (imported, id);
VACUUM ANALYZE;
