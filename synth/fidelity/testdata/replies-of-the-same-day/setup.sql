-- A reply follows its message closely, which the statistics do not show.
CREATE TABLE messages (id int PRIMARY KEY, reply_to int REFERENCES messages, day date NOT NULL, room int NOT NULL);
INSERT INTO messages SELECT i, CASE WHEN i > 200 AND pg_temp.u(i, 1) < 0.03 THEN i - 1 - floor(150 * pg_temp.u(i, 2)) END, date '2023-01-01' + i / 120, floor(3 * pg_temp.u(i, 3))
FROM generate_series(1, 80000) i;
VACUUM ANALYZE;
