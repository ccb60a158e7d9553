-- These joins look like foreign keys, and are none: a fifth of the scans have no parcel, and the rates cover only the last year.
CREATE TABLE parcels (depot int, number int, heavy bool NOT NULL, PRIMARY KEY (depot, number));
INSERT INTO parcels SELECT i % 20, i / 20, i % 3 = 0 FROM generate_series(1, 10000) i WHERE pg_temp.u(i, 1) > 0.2;
CREATE TABLE scans AS SELECT n % 20 AS depot, n / 20 AS number FROM generate_series(1, 30000) i, LATERAL (SELECT floor(10000 * pg_temp.u(i, 2))::int AS n) drawn;
CREATE TABLE rates (currency int, day date, rate int NOT NULL, PRIMARY KEY (currency, day));
INSERT INTO rates SELECT c, date '2024-01-01' + d, (c * d) % 100 FROM generate_series(1, 8) c, generate_series(0, 365) d;
CREATE TABLE payments AS SELECT 1 + i % 8 AS currency, date '2022-01-01' + floor(1095 * pg_temp.u(i, 3))::int AS day FROM generate_series(1, 20000) i;
VACUUM ANALYZE;
