-- test: rows=2 buffers=2
-- A nearest-neighbour index scan feeds a join filter. The pictures near the probe are all in private albums.
-- A right copy walks about as far along the index before it has ten rows.
CREATE EXTENSION cube;
SELECT setseed(0.1);
CREATE TABLE albums (id int PRIMARY KEY, state text NOT NULL);
INSERT INTO albums SELECT n, CASE WHEN n > 1000 THEN 'shared' ELSE 'private' END FROM generate_series(1, 2000) n;
CREATE TABLE pictures (id int PRIMARY KEY, album_id int NOT NULL REFERENCES albums, features cube NOT NULL);
INSERT INTO pictures SELECT n, n % 2000 + 1, cube(ARRAY[(n % 2000 / 1000) * 3 + random(), random(), random(), random()]) FROM generate_series(1, 60000) n;
CREATE INDEX ON pictures USING gist (features);
VACUUM ANALYZE;
