-- Joins of every kind, along keys and not.
CREATE TABLE people (id uuid PRIMARY KEY, login text NOT NULL UNIQUE, city int NOT NULL, staff boolean NOT NULL);
CREATE TABLE clubs (id int PRIMARY KEY, city int NOT NULL, parent_id int REFERENCES clubs, kind text NOT NULL);
CREATE TABLE members (person_id uuid REFERENCES people, club_id int REFERENCES clubs, fee int NOT NULL, PRIMARY KEY (person_id, club_id));
CREATE TABLE notes (id int PRIMARY KEY, subject_type text NOT NULL, subject_id int NOT NULL, login text NOT NULL, day date NOT NULL);
CREATE TABLE rates (city int NOT NULL, starts date NOT NULL, ends date NOT NULL, CHECK (starts < ends));
CREATE INDEX ON members (club_id);
INSERT INTO people SELECT md5(i::text)::uuid, 'user' || i, pg_temp.zipf(i, 1, 40), i % 11 = 0 FROM generate_series(1, 5000) i;
INSERT INTO clubs SELECT i, 1 + i % 40, CASE WHEN i > 20 THEN i / 4 END, 'k' || i % 5 FROM generate_series(1, 800) i;
INSERT INTO members SELECT DISTINCT ON (1, 2) md5(p::text)::uuid, CASE WHEN i % 2 = 0 THEN pg_temp.zipf(p, 1, 40) + 39 + 40 * (i % 18) ELSE pg_temp.zipf(i, 3, 700) END, i % 90
FROM (SELECT i, 1 + (pg_temp.u(i, 2) * 3500)::int AS p FROM generate_series(1, 14000) i) s;
INSERT INTO notes SELECT i, CASE WHEN i % 3 = 0 THEN 'club' ELSE 'event' END, CASE WHEN i % 3 = 0 THEN 1 + i % 160 * 5 ELSE i END,
  CASE WHEN i % 4 = 0 THEN 'guest' || i ELSE 'user' || 11 * (i % 400) END, date '2024-01-01' + i % 360 FROM generate_series(1, 6000) i;
INSERT INTO rates SELECT c, date '2024-01-01' + 90 * q, date '2024-01-01' + 90 * q + 60 FROM generate_series(1, 40) c, generate_series(0, 3) q;
VACUUM ANALYZE;
