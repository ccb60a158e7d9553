-- A row's two parents agree through further tables: they share a region, or a permit pairs them.
CREATE TABLE depots (id int PRIMARY KEY, region int NOT NULL);
CREATE TABLE trucks (id int PRIMARY KEY, depot_id int NOT NULL REFERENCES depots, class int NOT NULL);
CREATE TABLE drivers (id int PRIMARY KEY, region int NOT NULL);
CREATE TABLE permits (driver_id int NOT NULL REFERENCES drivers, class int NOT NULL, PRIMARY KEY (driver_id, class));
CREATE TABLE trips (truck_id int NOT NULL REFERENCES trucks, driver_id int NOT NULL REFERENCES drivers);
CREATE TABLE tests (truck_id int NOT NULL REFERENCES trucks, driver_id int NOT NULL REFERENCES drivers);
INSERT INTO depots SELECT i, i % 100 FROM generate_series(0, 299) i;
INSERT INTO trucks SELECT i, i % 300, i % 200 FROM generate_series(0, 2999) i;
INSERT INTO drivers SELECT i, i % 100 FROM generate_series(0, 4999) i;
INSERT INTO permits SELECT i, i % 200 FROM generate_series(0, 4999) i;
INSERT INTO trips SELECT t, (t % 100 + 100 * floor(pg_temp.u(i, 2) * 50)::int + (i % 200 = 0)::int) % 5000 FROM generate_series(1, 40000) i, LATERAL (SELECT floor(pg_temp.u(i, 1) * 3000)::int AS t) truck;
INSERT INTO tests SELECT t, (t % 200 + 200 * floor(pg_temp.u(i, 4) * 25)::int + (i % 50 = 0)::int) % 5000 FROM generate_series(1, 20000) i, LATERAL (SELECT floor(pg_temp.u(i, 3) * 3000)::int AS t) truck;
VACUUM ANALYZE;
