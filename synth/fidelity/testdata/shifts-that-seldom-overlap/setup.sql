-- test: rows=2
-- Nothing forbids that a nurse's shifts overlap, but few do.
CREATE TABLE shifts (id int PRIMARY KEY, nurse int NOT NULL, starts timestamp NOT NULL, ends timestamp NOT NULL);
INSERT INTO shifts
SELECT i, CASE WHEN i % 200 = 0 THEN (i - 3) * 7 % 500 ELSE i * 7 % 500 END, t, t + (6 + 4 * pg_temp.u(i, 1)) * interval '1 hour'
FROM generate_series(1, 100000) i, LATERAL (SELECT timestamp '2024-01-01' + i * interval '2 min' AS t) AS planned;
VACUUM ANALYZE;
