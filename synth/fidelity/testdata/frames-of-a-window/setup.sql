-- Conditions on the rows around a row, in partitions of some hundred rows.
CREATE TABLE ticks (meter int NOT NULL, at int NOT NULL, level int NOT NULL, used int);
INSERT INTO ticks SELECT i % 100, i, i % 100 * 3 + i / 100 % 50 * 2, CASE WHEN i % 9 > 0 THEN i / 500 % 4 * 10 END FROM generate_series(1, 15000) i;
VACUUM ANALYZE;
