-- test: buffers=1.3
-- The state mostly follows the heap's order, and the date wholly. A count of both must not move the dates.
CREATE TABLE quotes (id int PRIMARY KEY, state text NOT NULL, owner int NOT NULL, made timestamp NOT NULL);
INSERT INTO quotes
SELECT i, CASE WHEN pg_temp.u(i, 1) < 0.05 THEN 'lost' WHEN pg_temp.u(i, 1) < CASE WHEN i > 36000 THEN 0.7 ELSE 0.06 END THEN 'open' ELSE 'won' END,
       i % 400, timestamp '2024-01-01' + i * interval '10 min'
FROM generate_series(1, 40000) i;
CREATE INDEX ON quotes (made);
VACUUM ANALYZE;
