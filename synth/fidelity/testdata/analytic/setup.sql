-- Set operations, grouping sets and conditions on window functions.
CREATE TABLE readings (id int PRIMARY KEY, meter int NOT NULL, site int NOT NULL, zone int NOT NULL, at timestamptz NOT NULL, state int NOT NULL, used int NOT NULL);
CREATE TABLE repairs (meter int NOT NULL, kind int NOT NULL);
INSERT INTO readings SELECT i, m, m % 40, m % 40 / 4, timestamptz '2025-01-01' + (pg_temp.u(m, 1) * 300 + pg_temp.u(i, 2) * 20) * interval '1 day',
  CASE WHEN pg_temp.u(i, 3) < 0.9 THEN m % 5 ELSE i % 5 END, 1 + pg_temp.u(m, 4) * 50 + pg_temp.u(i, 5) * 20
FROM generate_series(1, 12000) i, LATERAL (SELECT 1 + i % 3000 AS m) x;
INSERT INTO repairs SELECT 5 * (1 + i % 500) + i % 11 / 10, i % 3 FROM generate_series(1, 2000) i;
VACUUM ANALYZE;
