-- A max over partitions reads each of them as far as its first row that passes. One site has most faults.
CREATE TABLE machines (id int PRIMARY KEY, site int NOT NULL);
CREATE TABLE readings (machine_id int NOT NULL REFERENCES machines, at timestamp NOT NULL, level text NOT NULL) PARTITION BY LIST (extract(month FROM at));
CREATE TABLE readings_1 PARTITION OF readings FOR VALUES IN (1);
CREATE TABLE readings_2 PARTITION OF readings FOR VALUES IN (2);
INSERT INTO machines SELECT i, i % 4 FROM generate_series(1, 600) i;
INSERT INTO readings SELECT machine, at, CASE WHEN pg_temp.u(i, 2) < CASE WHEN machine % 4 = 1 THEN 0.3 ELSE 0.02 END THEN 'fault' ELSE 'fine' END
FROM (SELECT i, 1 + floor(600 * pg_temp.u(i, 1))::int AS machine, timestamp '2024-01-01' + pg_temp.u(i, 3) * interval '59 days' AS at FROM generate_series(1, 60000) i) made;
CREATE INDEX ON readings (machine_id, at);
VACUUM ANALYZE;
