-- test: rows=2 buffers=2
-- The filter asks for the points within a box. PostgreSQL keeps no sample of a point column.
-- A right copy has as many points in the box.
CREATE TABLE map_markers (
  id int PRIMARY KEY,
  layer_id int NOT NULL,
  at point NOT NULL
);
INSERT INTO map_markers SELECT i, i % 30, point(i * 37 % 1999, i * 53 % 2003) FROM generate_series(1, 250000) i;
VACUUM ANALYZE;
