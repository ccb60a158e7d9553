-- test: buffers=1.4
-- Most of a release's reports lie together, and the scan's pages are those of the few that lie anywhere.
CREATE TABLE reports (id int PRIMARY KEY, release int NOT NULL, summary text NOT NULL);
INSERT INTO reports SELECT i, floor(60 * CASE WHEN pg_temp.u(i, 1) < 0.88 THEN i / 120001.0 ELSE pg_temp.u(i, 2) END), md5(i::text)
FROM generate_series(1, 120000) i;
CREATE INDEX ON reports (release);
VACUUM ANALYZE;
