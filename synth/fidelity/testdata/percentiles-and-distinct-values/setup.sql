-- Conditions on a group's median, on its number of different values, and on a dense rank.
CREATE TABLE routes (id int PRIMARY KEY, night boolean NOT NULL);
CREATE TABLE rides (route_id int NOT NULL REFERENCES routes, driver int NOT NULL, minutes int NOT NULL, stars int NOT NULL);
INSERT INTO routes SELECT i, i % 5 = 0 FROM generate_series(1, 1000) i;
INSERT INTO rides SELECT r, CASE WHEN r % 4 = 0 THEN r % 300 + i % 3 ELSE (pg_temp.u(i, 1) * 300)::int END, 10 + r % 50 + (pg_temp.u(i, 2) * 10)::int,
  CASE WHEN r % 3 = 0 THEN 5 ELSE 1 + i / 1000 % 5 END
FROM generate_series(1, 20000) i, LATERAL (SELECT 1 + i % 1000 AS r) route;
CREATE INDEX ON rides (route_id);
VACUUM ANALYZE;
