-- test: rows=2 postgis
CREATE EXTENSION postgis;
CREATE TABLE stops (id int PRIMARY KEY, open boolean NOT NULL, at geometry(Point, 3857) NOT NULL);
CREATE TABLE depots (id int PRIMARY KEY, at geometry(Point, 3857) NOT NULL);
INSERT INTO stops SELECT i, i % 20 = 0, ST_SetSRID(ST_MakePoint(10000 * pg_temp.u(i, 1) ^ 2, 10000 * pg_temp.u(i, 2)), 3857) FROM generate_series(1, 8000) i;
INSERT INTO depots SELECT i, ST_SetSRID(ST_MakePoint(2000 * pg_temp.u(i, 3), 10000 * pg_temp.u(i, 4)), 3857) FROM generate_series(1, 40) i;
CREATE INDEX ON stops USING gist (at);
VACUUM ANALYZE;
