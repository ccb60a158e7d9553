-- A plan names a derived table's columns, and only the statement tells which outputs they are.
CREATE TABLE parcels (id int PRIMARY KEY, depot int NOT NULL, sent int NOT NULL, grams int NOT NULL, state text NOT NULL);
INSERT INTO parcels SELECT i, i % 900, i / 900, pg_temp.u(i, 1) * 5000, CASE WHEN i > 17100 AND i % 3 = 0 OR i % 97 = 0 THEN 'lost' ELSE 'done' END
FROM generate_series(1, 18000) i;
VACUUM ANALYZE;
