-- Each meter's last five readings. Only the meters that have gone quiet make the scan go on to an earlier month.
CREATE TABLE meters (id int PRIMARY KEY, tariff int NOT NULL);
INSERT INTO meters SELECT i, CASE WHEN i % 10 = 0 AND i > 100 THEN 1 ELSE 2 + i % 3 END FROM generate_series(1, 600) i;
CREATE TABLE readings (meter int NOT NULL REFERENCES meters, day date NOT NULL, units int NOT NULL) PARTITION BY RANGE (day);
CREATE TABLE january PARTITION OF readings FOR VALUES FROM ('2025-01-01') TO ('2025-02-01');
CREATE TABLE february PARTITION OF readings FOR VALUES FROM ('2025-02-01') TO ('2025-03-01');
CREATE TABLE march PARTITION OF readings FOR VALUES FROM ('2025-03-01') TO ('2025-04-01');
INSERT INTO readings SELECT m, date '2025-01-01' + d, (100 * pg_temp.u(m * 100 + d, 1))::int
FROM generate_series(0, 89) d, generate_series(1, 600) m WHERE d < 31 OR m % 20 > 0 AND (d < 59 OR m % 30 > 0);
CREATE INDEX ON readings (meter, day);
VACUUM ANALYZE;
