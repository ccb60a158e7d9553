-- A function gives each row a number of rows that depends on its columns, and a LIMIT merges partitions.
CREATE TABLE loans (id int PRIMARY KEY, taken date NOT NULL, due date NOT NULL, short boolean NOT NULL, titles text NOT NULL, CHECK (taken < due));
CREATE TABLE notes (loan_id int NOT NULL, day int NOT NULL, urgent boolean NOT NULL) PARTITION BY RANGE (day);
CREATE TABLE notes_1 PARTITION OF notes FOR VALUES FROM (0) TO (5);
CREATE TABLE notes_2 PARTITION OF notes FOR VALUES FROM (5) TO (10);
INSERT INTO loans SELECT i, day, day + CASE WHEN i % 10 = 0 THEN 2 ELSE 40 END, i % 10 = 0, CASE WHEN i % 10 = 0 THEN 'a,b,c,d,e' ELSE 'a' END
FROM generate_series(1, 5000) i, LATERAL (SELECT date '2025-01-01' + (pg_temp.u(i, 1) * 300)::int AS day) taken;
INSERT INTO notes SELECT i, day, day >= 8 AND i % 4 > 0 OR i % 50 = day FROM generate_series(1, 5000) i, generate_series(0, 9) day;
CREATE INDEX ON notes (loan_id, urgent, day);
VACUUM ANALYZE;
