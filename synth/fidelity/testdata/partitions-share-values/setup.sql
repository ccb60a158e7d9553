-- The same few meters report in every month, so the groups over all partitions are as few as those of one.
CREATE TABLE readings (meter text NOT NULL, read_on date NOT NULL, units int NOT NULL) PARTITION BY RANGE (read_on);
CREATE TABLE readings_1 PARTITION OF readings FOR VALUES FROM ('2024-01-01') TO ('2024-02-01');
CREATE TABLE readings_2 PARTITION OF readings FOR VALUES FROM ('2024-02-01') TO ('2024-03-01');
CREATE TABLE readings_3 PARTITION OF readings FOR VALUES FROM ('2024-03-01') TO ('2024-04-01');
INSERT INTO readings SELECT md5(floor(800 * pg_temp.u(i, 1))::text), date '2024-01-01' + i / 200, floor(50 * pg_temp.u(i, 2)) FROM generate_series(1, 18000) i;
VACUUM ANALYZE;
