-- test: met
-- Each pump has 100 readings, and the subquery wants only the rare alarms.
CREATE TABLE readings (id int PRIMARY KEY, pump int NOT NULL, level text NOT NULL);
INSERT INTO readings SELECT i, p, CASE WHEN p % 10 = 0 AND pg_temp.u(i, 2) < 0.1 THEN 'alarm' WHEN pg_temp.u(i, 3) < 0.05 THEN 'high' ELSE 'normal' END
FROM generate_series(1, 30000) i, LATERAL (SELECT (300 * pg_temp.u(i, 1))::int p) x;
VACUUM ANALYZE;
