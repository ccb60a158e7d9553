-- Ranking each row of so large a partition would take too long. Which rows pass depends on the device.
CREATE TABLE readings AS SELECT pg_temp.zipf(i, 1, 3000) AS device, i AS at, pg_temp.u(i, 2) AS level FROM generate_series(1, 150000) i;
UPDATE readings SET level = level / 2 WHERE device > 30;
VACUUM FULL readings;
VACUUM ANALYZE;
