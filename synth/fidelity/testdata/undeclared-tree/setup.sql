-- A walk down a tree whose key no constraint declares.
CREATE TABLE staff (id int PRIMARY KEY, manager_id int, pay int NOT NULL);
INSERT INTO staff SELECT i, CASE WHEN i > 4 THEN i - 4 * (1 + floor(pg_temp.u(i, 1) ^ 2 * ((i - 1) / 4))::int) END, i % 977 FROM generate_series(1, 20000) i;
CREATE INDEX ON staff (manager_id);
VACUUM ANALYZE;
