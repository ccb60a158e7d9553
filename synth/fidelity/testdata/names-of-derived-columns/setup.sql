-- Filters on a derived table's columns, where the plan's names are an alias of a view, one alias used twice, and the server's own.
CREATE TABLE slips (id int PRIMARY KEY, worker int NOT NULL, month int NOT NULL, gross int NOT NULL);
INSERT INTO slips SELECT i, i % 2000, i / 2000, CASE WHEN i % 2000 < 150 THEN 5000 + i % 997 ELSE 1000 + i % 3989 END FROM generate_series(0, 23999) i;
CREATE VIEW ranked AS SELECT worker, month, gross AS pay, rank() OVER (PARTITION BY month ORDER BY gross DESC) AS place FROM slips;
CREATE TABLE workers (id int PRIMARY KEY, grade int NOT NULL);
INSERT INTO workers SELECT i, CASE WHEN i < 200 THEN 9 ELSE i % 8 END FROM generate_series(0, 1999) i;
VACUUM ANALYZE;
