-- Subplans over a partitioned table, and one that each partition's scan runs, with aliases that end in a number as Hibernate's do.
CREATE TABLE agents (id int PRIMARY KEY, team int NOT NULL);
INSERT INTO agents SELECT i, i % 20 FROM generate_series(1, 3000) i;
CREATE TABLE calls (id int NOT NULL, agent_id int NOT NULL, day int NOT NULL, seconds int NOT NULL) PARTITION BY RANGE (day);
CREATE TABLE calls_1 PARTITION OF calls FOR VALUES FROM (0) TO (100);
CREATE TABLE calls_2 PARTITION OF calls FOR VALUES FROM (100) TO (200);
CREATE TABLE calls_3 PARTITION OF calls FOR VALUES FROM (200) TO (300);
INSERT INTO calls SELECT i, agent, i % 300, CASE WHEN agent % 5 = 0 THEN 600 + i % 900 ELSE i % 600 END
FROM generate_series(1, 30000) i, LATERAL (SELECT 1 + floor(pg_temp.u(i, 1) * 3000)::int AS agent) a;
CREATE TABLE notes (id int PRIMARY KEY, call_id int NOT NULL, stars int NOT NULL);
INSERT INTO notes SELECT row_number() OVER (), id, 1 + (id + n) % 5 FROM calls, generate_series(1, 3) n WHERE seconds > 1200 OR id % 40 = 0;
CREATE INDEX ON notes (call_id);
VACUUM ANALYZE;
