-- Tests of groups of some hundred rows, which lie in several partitions.
CREATE TABLE readings (sensor int NOT NULL, day int NOT NULL, level int NOT NULL, fault boolean NOT NULL, code int) PARTITION BY RANGE (day);
CREATE TABLE readings_1 PARTITION OF readings FOR VALUES FROM (0) TO (100);
CREATE TABLE readings_2 PARTITION OF readings FOR VALUES FROM (100) TO (200);
CREATE TABLE readings_3 PARTITION OF readings FOR VALUES FROM (200) TO (300);
INSERT INTO readings SELECT s, floor(pg_temp.u(i, 1) * CASE WHEN s % 10 = 0 THEN 230 ELSE 300 END), s % 40 + pg_temp.u(i, 2) * CASE WHEN s % 7 = 0 THEN 5 ELSE 60 END,
  pg_temp.u(i, 3) < CASE WHEN s % 6 = 0 THEN 0.2 ELSE 0.01 END, CASE WHEN i % 11 = 0 THEN i % CASE WHEN s % 3 = 0 THEN 4 ELSE 97 END END
FROM generate_series(1, 90000) i, LATERAL (SELECT i % 600 AS s) sensor;
VACUUM ANALYZE;
