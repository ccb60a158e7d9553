-- The outer groups are the distinct sizes of the inner ones.
CREATE TABLE readers (id int PRIMARY KEY);
CREATE TABLE loans (id int PRIMARY KEY, reader_id int NOT NULL REFERENCES readers);
INSERT INTO readers SELECT generate_series(1, 2000);
INSERT INTO loans SELECT i, 1 + floor(2000 * pg_temp.u(i, 1) * pg_temp.u(i, 2)) FROM generate_series(1, 20000) i;
VACUUM ANALYZE;
