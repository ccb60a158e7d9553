-- test: buffers=2
-- A walk down from one folder that holds a third of all folders, about 25 levels deep.
-- A right copy takes as many rounds and finds as many folders.
SELECT setseed(0.19);
CREATE TABLE folders (id int PRIMARY KEY, parent_id int REFERENCES folders, bytes int NOT NULL);
INSERT INTO folders
SELECT i, CASE WHEN i > 3 THEN i - 3 * (1 + floor(random() ^ 2 * ((i - 1) / 3))::int) END, floor(random() * 1e6)::int
FROM generate_series(1, 30000) i; -- ANALYZE reads them all, so each run has the same statistics
CREATE INDEX ON folders (parent_id);
VACUUM ANALYZE;
