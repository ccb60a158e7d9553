-- Few of the first projects have an overdue task, so most searches read all of a project's tasks.
CREATE TABLE projects (id int PRIMARY KEY, team int NOT NULL);
CREATE TABLE lists (id int PRIMARY KEY, project_id int NOT NULL REFERENCES projects);
CREATE TABLE tasks (id int PRIMARY KEY, list_id int NOT NULL REFERENCES lists, overdue bool NOT NULL);
INSERT INTO projects SELECT i, i / 50 FROM generate_series(1, 2000) i;
INSERT INTO lists SELECT i, 1 + i % 2000 FROM generate_series(1, 6000) i;
INSERT INTO tasks SELECT i, 1 + i % 6000, pg_temp.u(i, 1) < CASE WHEN (1 + i % 6000) % 2000 < 200 THEN 0.003 ELSE 0.2 END FROM generate_series(1, 90000) i;
CREATE INDEX ON lists (project_id);
CREATE INDEX ON tasks (list_id);
VACUUM ANALYZE;
