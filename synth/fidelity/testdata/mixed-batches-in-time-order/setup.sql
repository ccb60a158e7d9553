-- test: buffers=1.5
-- Trips overlap, and their readings arrive a few rows late. The pages of a trip's scan tell of the trips, not of the times.
CREATE TABLE trips (id int PRIMARY KEY, disputed bool NOT NULL);
INSERT INTO trips SELECT i, pg_temp.u(i, 1) < 0.03 FROM generate_series(1, 800) i;
CREATE TABLE readings (id int PRIMARY KEY, trip int NOT NULL REFERENCES trips, taken timestamp NOT NULL, speed int NOT NULL, device text NOT NULL);
INSERT INTO readings SELECT i, 1 + (i / 128.0 + 10 * pg_temp.u(i, 2))::int, timestamp '2024-01-01' + (i + 20 * pg_temp.u(i, 3)) * interval '1 min', 130 * pg_temp.u(i, 4), md5(i::text)
FROM generate_series(1, 100000) i;
CREATE INDEX ON readings (trip, taken);
VACUUM ANALYZE;
