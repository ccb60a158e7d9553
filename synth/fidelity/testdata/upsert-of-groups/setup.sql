-- An upsert fails on a key that comes twice, but the rows of one group come once.
-- test: met
CREATE TABLE meters (id int PRIMARY KEY, site int NOT NULL);
CREATE TABLE readings (meter_id int NOT NULL REFERENCES meters, day date NOT NULL, amount int NOT NULL);
CREATE TABLE totals (site int, day date, amount bigint NOT NULL, PRIMARY KEY (site, day));
INSERT INTO meters SELECT i, i % 40 FROM generate_series(1, 800) i;
INSERT INTO readings SELECT 1 + floor(800 * pg_temp.u(i, 1)), date '2024-01-01' + i / 400, i % 97 FROM generate_series(1, 30000) i;
INSERT INTO totals SELECT site, day, sum(amount) FROM readings JOIN meters ON id = meter_id WHERE day < '2024-03-10' GROUP BY 1, 2;
VACUUM ANALYZE;
