-- test: rows=2 buffers=2 postgis
-- A NOT NULL column takes only polygons. The query does not read it.
-- A right copy keeps all of the table's rows.
CREATE EXTENSION postgis;
CREATE TABLE parcels (
  id int PRIMARY KEY,
  district_id int NOT NULL,
  assessed_value int NOT NULL,
  outline geometry(Polygon, 3857) NOT NULL
);
INSERT INTO parcels
SELECT i, i % 3000, 1000 + i * 17 % 90000, ST_MakeEnvelope(i % 300 * 50, i / 300 * 50, i % 300 * 50 + 40, i / 300 * 50 + 40, 3857)
FROM generate_series(1, 90000) i;
VACUUM ANALYZE;
