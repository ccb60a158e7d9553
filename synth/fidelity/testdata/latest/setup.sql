-- Searches that stop at the first match: the latest row of each parent, dated joins, and partitions tried in turn.
CREATE TABLE tenants (id int PRIMARY KEY, tier int NOT NULL, region int NOT NULL);
CREATE TABLE leases (id int PRIMARY KEY, tenant_id int NOT NULL REFERENCES tenants, state text NOT NULL, starts int NOT NULL, ends int NOT NULL);
CREATE TABLE charges (tenant_id int NOT NULL REFERENCES tenants, day int NOT NULL, late boolean NOT NULL);
CREATE TABLE visits (tenant_id int NOT NULL, month int NOT NULL) PARTITION BY LIST (month);
CREATE TABLE visits_1 PARTITION OF visits FOR VALUES IN (1);
CREATE TABLE visits_2 PARTITION OF visits FOR VALUES IN (2);
CREATE TABLE visits_3 PARTITION OF visits FOR VALUES IN (3);
INSERT INTO tenants SELECT i, i % 10, CASE WHEN i % 7 > 0 THEN i % 10 ELSE i % 9 END FROM generate_series(1, 3000) i;
INSERT INTO leases SELECT t * 5 + k, t, CASE WHEN k = 4 AND t % 13 > 0 THEN 'running' ELSE 'over' END, k * 100 + t % 50, k * 100 + t % 50 + 90
FROM generate_series(1, 3000) t, generate_series(0, 4) k WHERE t % 4 = 1 OR k > 2;
INSERT INTO charges SELECT 1 + i % 3000, pg_temp.u(i, 1) * 120, i % 4 = 0 FROM generate_series(1, 12000) i;
INSERT INTO visits SELECT t, m FROM generate_series(1, 3000) t, generate_series(1, 3) m, generate_series(1, 6)
WHERE CASE WHEN t % 10 = 8 THEN m = 1 AND t % 200 > 10 OR m = 2 ELSE pg_temp.u(t, m) < 0.1 END;
CREATE INDEX ON leases (tenant_id, starts);
CREATE INDEX ON visits (tenant_id);
VACUUM ANALYZE;
