-- A few probes swing widely, and the rest are steady.
CREATE TABLE probes (id int PRIMARY KEY);
CREATE TABLE samples (id int PRIMARY KEY, probe_id int NOT NULL REFERENCES probes, level int NOT NULL);
INSERT INTO probes SELECT generate_series(1, 600);
INSERT INTO samples SELECT i, p, 500 + floor((pg_temp.u(i, 1) - 0.5) * CASE WHEN p % 6 = 0 THEN 900 ELSE 200 END)
FROM generate_series(1, 9000) i, LATERAL (SELECT 1 + i % 600 AS p) probe;
VACUUM ANALYZE;
