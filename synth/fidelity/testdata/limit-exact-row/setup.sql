-- A LIMIT stops at the very row.
-- test: rows=1 met
CREATE TABLE parcels (id int PRIMARY KEY, depot int NOT NULL, late boolean NOT NULL, label text NOT NULL, note text NOT NULL);
INSERT INTO parcels SELECT i, i % 10, i % 20 = 3, 'L' || i % 50, 'N' || i % 70 FROM generate_series(1, 10000) i;
VACUUM ANALYZE;
