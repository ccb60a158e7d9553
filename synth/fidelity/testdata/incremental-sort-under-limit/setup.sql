-- An index gives the first sort key, so the sort reads to the end of the group in which the LIMIT falls.
-- Most urgent tickets are open, and in the large teams, which the statistics do not show.
CREATE TABLE teams (id int PRIMARY KEY, large bool NOT NULL);
CREATE TABLE tickets (id int PRIMARY KEY, team_id int NOT NULL REFERENCES teams, urgency int NOT NULL, due date NOT NULL, open bool NOT NULL, rank int NOT NULL);
INSERT INTO teams SELECT i, i <= 100 FROM generate_series(1, 400) i;
INSERT INTO tickets SELECT i, 1 + floor(pg_temp.u(i, 1) * CASE WHEN urgency = 0 THEN 130 ELSE 400 END), urgency, date '2024-01-01' + floor(900 * pg_temp.u(i, 4))::int,
  pg_temp.u(i, 2) < CASE WHEN urgency = 0 THEN 0.9 ELSE 0.3 END, floor(100000 * pg_temp.u(i, 5))
FROM (SELECT i, floor(60 * pg_temp.u(i, 3))::int AS urgency FROM generate_series(1, 60000) i) made;
CREATE INDEX ON tickets (urgency);
CREATE INDEX ON tickets (due);
CREATE INDEX ON tickets (team_id, due);
VACUUM ANALYZE;
