-- Three hierarchies: a wide and flat one, threads with long chains of replies, and one that is walked up as well as down.
CREATE TABLE staff (id int PRIMARY KEY, boss_id int REFERENCES staff, active boolean NOT NULL);
CREATE TABLE replies (id int PRIMARY KEY, answers int REFERENCES replies, topic int NOT NULL);
INSERT INTO staff SELECT i, nullif((i + 5) / 7, 0), pg_temp.u(i, 1) < 0.9 OR i < 60 FROM generate_series(1, 20000) i;
INSERT INTO replies SELECT i, CASE WHEN i % 100 > 0 THEN greatest(i - 1 - floor(8 * pg_temp.u(i, 2))::int, i / 100 * 100) END, i / 100 % 40
FROM generate_series(100, 20099) i;
CREATE INDEX ON staff (boss_id);
CREATE INDEX ON replies (answers);
VACUUM ANALYZE;
