-- A query or an INSERT names a parent by both columns of its key.
CREATE TABLE members (tenant int, id int, PRIMARY KEY (tenant, id));
CREATE TABLE logins (tenant int NOT NULL, member int NOT NULL, failed boolean NOT NULL, FOREIGN KEY (tenant, member) REFERENCES members);
INSERT INTO members SELECT 1 + i % 50, i FROM generate_series(1, 5000) i;
INSERT INTO logins SELECT 1 + m % 50, m, i % 7 = 0 FROM generate_series(1, 50000) i, LATERAL (SELECT pg_temp.zipf(i, 1, 5000) AS m) member;
CREATE INDEX ON logins (tenant, member);
VACUUM ANALYZE;
