-- A BRIN index stays selective only if its column stays in order, whatever else must be bound to it.
CREATE TABLE logs (id int PRIMARY KEY, stage int NOT NULL, written int NOT NULL, body text NOT NULL);
CREATE INDEX ON logs USING brin (written) WITH (pages_per_range = 4);
INSERT INTO logs SELECT i, CASE WHEN i % 4 = 0 AND i > 12000 THEN 0 ELSE i / 6000 END, i, repeat('x', 100) FROM generate_series(1, 23999) i;
VACUUM ANALYZE;
