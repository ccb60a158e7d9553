-- test: met buffers=1.25
-- A correlated subquery inside an aggregate's FILTER. Overdue loans belong to the few borrowers with many fines.
-- A right copy runs the subplan as often as the original, and it reads as many fines each time.
SELECT setseed(0.11);
CREATE TABLE borrowers (id int PRIMARY KEY, branch int NOT NULL);
CREATE TABLE loans (id int PRIMARY KEY, borrower_id int NOT NULL REFERENCES borrowers, shelf int NOT NULL, days_late int NOT NULL);
CREATE TABLE fines (id int PRIMARY KEY, borrower_id int NOT NULL REFERENCES borrowers, cents int NOT NULL);
INSERT INTO borrowers SELECT i, i % 12 FROM generate_series(1, 4000) i;
INSERT INTO loans SELECT i, b, i % 20, CASE WHEN b % 20 = 0 THEN 1 + i % 60 ELSE 0 END
FROM (SELECT i, 1 + floor(random() * 4000)::int AS b FROM generate_series(1, 30000) i) s;
INSERT INTO fines SELECT i, CASE WHEN i % 5 > 0 THEN 20 * (1 + floor(random() * 200)::int) ELSE 1 + floor(random() * 4000)::int END,
  50 + floor(random() * 900)::int FROM generate_series(1, 30000) i;
CREATE INDEX ON fines (borrower_id);
VACUUM ANALYZE;
