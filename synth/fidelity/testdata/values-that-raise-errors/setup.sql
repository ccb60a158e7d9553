-- Production's rows never make these queries fail, though values that would are common in each column.
CREATE TABLE leases (id int PRIMARY KEY, state text NOT NULL, begins date NOT NULL, ends date NOT NULL, rooms int NOT NULL, rent int NOT NULL);
INSERT INTO leases SELECT i, CASE WHEN i % 4 = 0 THEN 'draft' ELSE 'signed' END, begins, begins + i % 90, CASE WHEN i % 4 = 0 THEN 0 ELSE 1 + i % 6 END, 300 + i % 2000
FROM generate_series(1, 20000) i, LATERAL (SELECT date '2020-01-01' + floor(pg_temp.u(i, 1) * 1500)::int AS begins) b;
CREATE TABLE offers (id int PRIMARY KEY, low int NOT NULL, high int NOT NULL);
INSERT INTO offers SELECT i, low, low + i % 50 FROM generate_series(1, 5000) i, LATERAL (SELECT floor(pg_temp.u(i, 2) * 9000)::int AS low) l;
CREATE INDEX ON offers USING gist (int4range(low, high));
VACUUM ANALYZE;
