-- test: rows=2 buffers=2
-- An InitPlan reads one number, stored as text, from a table of preferences, and the large scan is filtered by it.
-- A right copy keeps as many rows of the large table.
SELECT setseed(0.30);
CREATE TABLE seasons (id int PRIMARY KEY, opens_on date NOT NULL, is_current boolean NOT NULL);
CREATE TABLE catches (id int PRIMARY KEY, boat int NOT NULL, landed_on date NOT NULL, kilos int NOT NULL);
INSERT INTO seasons SELECT i, make_date(2004 + i, 3, 1), i = 20 FROM generate_series(1, 24) i;
INSERT INTO catches SELECT i, 1 + floor(random() * 300)::int, date '2023-06-01' + i / 300, 10 + floor(random() * 900)::int FROM generate_series(1, 150000) i;
VACUUM ANALYZE;
