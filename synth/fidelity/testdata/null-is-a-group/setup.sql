-- Half of the calls have no agent, and those of one queue form one group.
CREATE TABLE calls (id int PRIMARY KEY, queue int NOT NULL, agent int);
INSERT INTO calls SELECT i, q, CASE WHEN q > 200 THEN pg_temp.zipf(i, 2, 6) END
FROM generate_series(1, 12000) i, LATERAL (SELECT 1 + floor(400 * pg_temp.u(i, 1))::int AS q) queue;
VACUUM ANALYZE;
