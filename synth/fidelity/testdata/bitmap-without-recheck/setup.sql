-- test: met
-- The filter implies the condition of the boolean index, so the plan prints no Recheck Cond. The rows that the
-- filter removed are those of the index, and not of the whole table.
CREATE TABLE sites (id int PRIMARY KEY);
CREATE TABLE alarms (id int PRIMARY KEY, site_id int NOT NULL REFERENCES sites, cleared boolean NOT NULL, note text NOT NULL);
INSERT INTO sites SELECT generate_series(1, 50);
INSERT INTO alarms SELECT i, pg_temp.zipf(i, 1, 50), pg_temp.u(i, 2) < 0.85, repeat('x', 60) FROM generate_series(1, 20000) i;
CREATE INDEX ON alarms (cleared);
VACUUM ANALYZE;
