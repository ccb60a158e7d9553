-- A plan names a union's columns by its first member: by its expressions, its constants, or an alias of its own.
CREATE TABLE people (id int PRIMARY KEY, staff bool NOT NULL);
CREATE TABLE deposits (id int PRIMARY KEY, person int NOT NULL REFERENCES people, amount int NOT NULL, fee int NOT NULL);
CREATE TABLE refunds (id int PRIMARY KEY, person int NOT NULL REFERENCES people, amount int NOT NULL, deposit int NOT NULL REFERENCES deposits);
INSERT INTO people SELECT i, i % 20 = 0 FROM generate_series(1, 1000) i;
INSERT INTO deposits SELECT i, CASE WHEN i % 2 = 0 THEN 20 * (1 + i / 2 % 50) ELSE 1 + i % 1000 END, i % 60 * 5, i % 60 FROM generate_series(1, 8000) i;
INSERT INTO refunds SELECT i, 20 * (1 + i % 50) - (i % 5 = 0)::int, i % 30, i * 2 FROM generate_series(1, 3000) i;
VACUUM ANALYZE;
