-- A report joins a series of ward numbers, so that wards without a visit show too.
CREATE TABLE visits (id int PRIMARY KEY, day date NOT NULL, ward int NOT NULL);
INSERT INTO visits SELECT i, date '2024-01-01' + floor(365 * sqrt(pg_temp.u(i, 1)))::int, pg_temp.zipf(i, 2, 30) FROM generate_series(1, 20000) i;
VACUUM ANALYZE;
