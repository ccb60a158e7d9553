-- Joins through an array column's elements, and functions of a value that two columns give.
CREATE TABLE skills (id int PRIMARY KEY, name text NOT NULL UNIQUE, rare boolean NOT NULL);
CREATE TABLE workers (id int PRIMARY KEY, skill_ids int[] NOT NULL, wishes text[] NOT NULL, hired timestamp NOT NULL, left_at timestamp, done int NOT NULL, given int NOT NULL);
INSERT INTO skills SELECT i, 'skill ' || i, i > 36 FROM generate_series(1, 40) i;
INSERT INTO workers SELECT i, ARRAY[pg_temp.zipf(i, 1, 20), 20 + pg_temp.zipf(i, 2, 20)], (ARRAY['skill ' || pg_temp.zipf(i, 3, 40), 'skill ' || pg_temp.zipf(i, 4, 40)])[1:i % 3],
  t, CASE WHEN i % 2 = 0 THEN t + pg_temp.u(i, 5) * interval '40 days' END, g * pg_temp.u(i, 6) ^ 0.1, g
FROM generate_series(1, 8000) i, LATERAL (SELECT timestamp '2020-01-01' + pg_temp.u(i, 7) * interval '1000 days' AS t, 10 + i % 500 AS g) x;
VACUUM ANALYZE;
