-- Subqueries in filters, which run only for the rows that the conditions before them leave undecided.
CREATE TABLE members (id int PRIMARY KEY, region int NOT NULL, plan int NOT NULL, trial boolean NOT NULL, joined int NOT NULL, seats int NOT NULL);
CREATE TABLE logins (member_id int NOT NULL REFERENCES members, day int NOT NULL, failed boolean NOT NULL);
INSERT INTO members SELECT i, r, CASE WHEN pg_temp.u(i, 2) < 0.9 THEN r ELSE i % 8 END, r = 5 AND i % 10 > 0, (pg_temp.u(i, 3) * 1000)::int, i % 7
FROM generate_series(1, 8000) i, LATERAL (SELECT floor(pg_temp.u(i, 1) * 8)::int AS r) x;
INSERT INTO logins SELECT 1 + floor(pg_temp.u(i, 4) * 8000), pg_temp.u(i, 5) * 1000, pg_temp.u(i, 6) < 0.2 FROM generate_series(1, 30000) i;
CREATE INDEX ON logins (member_id);
CREATE INDEX ON members (joined);
VACUUM ANALYZE;
