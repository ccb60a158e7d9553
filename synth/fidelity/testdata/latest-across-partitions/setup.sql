-- Each truck's last position is looked up in every partition, and the newest of those is kept.
CREATE TABLE trucks (id int PRIMARY KEY);
CREATE TABLE pings (truck_id int NOT NULL, at timestamp NOT NULL, speed int NOT NULL) PARTITION BY RANGE (at);
CREATE TABLE pings_1 PARTITION OF pings FOR VALUES FROM ('2024-01-01') TO ('2024-01-11');
CREATE TABLE pings_2 PARTITION OF pings FOR VALUES FROM ('2024-01-11') TO ('2024-01-22');
INSERT INTO trucks SELECT generate_series(1, 400);
INSERT INTO pings SELECT 1 + floor(400 * pg_temp.u(i, 1)), timestamp '2024-01-01' + i * interval '2 minutes',
  CASE WHEN i > 13000 THEN floor(40 * pg_temp.u(i, 2)) ELSE floor(120 * pg_temp.u(i, 2)) END FROM generate_series(1, 14400) i;
CREATE INDEX ON pings (truck_id, at);
VACUUM ANALYZE;
