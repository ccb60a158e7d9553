-- Writes, bound parameters, a generic plan and the clock.
CREATE TABLE accounts (id int PRIMARY KEY, tier text NOT NULL, dormant boolean NOT NULL);
CREATE TABLE sessions (id int PRIMARY KEY, account_id int NOT NULL REFERENCES accounts, seen timestamptz NOT NULL, hits int NOT NULL);
CREATE TABLE expired (id int, hits int);
CREATE INDEX ON sessions (account_id);
INSERT INTO accounts SELECT i, 't' || i % 4, i % 8 = 1 FROM generate_series(1, 1000) i;
INSERT INTO sessions SELECT i, a, now() - interval '1 day' * (CASE WHEN a % 8 = 1 THEN 40.5 ELSE 0.5 END + i % 20), i % 100
FROM (SELECT i, pg_temp.zipf(i, 1, 1000) AS a FROM generate_series(1, 15000) i) s;
VACUUM ANALYZE;
