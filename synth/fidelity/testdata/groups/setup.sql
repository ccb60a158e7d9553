-- Group counts, DISTINCT, HAVING and windows.
CREATE TABLE towns (id int PRIMARY KEY, province text NOT NULL, county text NOT NULL);
CREATE TABLE trips (id int PRIMARY KEY, town_id int NOT NULL REFERENCES towns, rider int NOT NULL, vehicle text NOT NULL, fuel text NOT NULL, fare int NOT NULL);
CREATE INDEX ON trips (rider);
INSERT INTO towns SELECT i, 'p' || i % 8, 'c' || i % 64 FROM generate_series(1, 1600) i;
INSERT INTO trips SELECT i, 1 + (pg_temp.u(i, 1) * 1599)::int, i / 6, 'v' || i % 12, 'f' || i % 4, pg_temp.u(i, 2) * 30 + i / 6 % 25 FROM generate_series(1, 24000) i;
VACUUM ANALYZE;
