-- test: buffers=1.3
-- Times that follow the heap: with NULLs between them, a few rows late, a page late, and under a partial index.
CREATE TABLE parcels (id int PRIMARY KEY, insured bool NOT NULL, signed timestamp, sorted timestamp NOT NULL, delivered timestamp NOT NULL, billed timestamp NOT NULL);
INSERT INTO parcels
SELECT i, pg_temp.u(i, 1) < 0.25, CASE WHEN pg_temp.u(i, 2) < 0.4 THEN t END, t + 12 * pg_temp.u(i, 3) * interval '1 min', t + 150 * pg_temp.u(i, 4) * interval '1 min', t
FROM generate_series(1, 100000) i, LATERAL (SELECT timestamp '2024-01-01' + i * interval '1 min' AS t) AS made;
CREATE INDEX ON parcels (signed);
CREATE INDEX ON parcels (sorted);
CREATE INDEX ON parcels (delivered);
CREATE INDEX ON parcels (billed) WHERE insured;
VACUUM ANALYZE;
