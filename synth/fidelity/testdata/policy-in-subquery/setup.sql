-- test: rows=2 buffers=2
-- A row security policy keeps the notes of the projects that the session's user belongs to, by a subquery on a table with its own policy.
-- A right copy lets as many rows through.
DO $$ BEGIN CREATE ROLE notes_app; EXCEPTION WHEN duplicate_object THEN NULL; END $$;
CREATE TABLE memberships (
  user_id int NOT NULL,
  project_id int NOT NULL,
  PRIMARY KEY (user_id, project_id)
);
CREATE TABLE notes (
  id int PRIMARY KEY,
  project_id int NOT NULL,
  words int NOT NULL
);
INSERT INTO memberships SELECT u, p FROM generate_series(1, 200) u, generate_series(1, 500) p WHERE (u * 7 + p) % 25 = 0;
INSERT INTO notes SELECT i, CASE WHEN i % 3 = 0 THEN 1 + 25 * (i % 20) ELSE 1 + i % 500 END, i % 800 FROM generate_series(1, 200000) i;
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
ALTER TABLE memberships ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON memberships USING (user_id = current_setting('app.user_id')::int);
CREATE POLICY member ON notes USING (project_id IN (SELECT project_id FROM memberships));
GRANT SELECT ON notes, memberships TO notes_app;
VACUUM ANALYZE;
