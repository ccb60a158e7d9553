-- test: steps=5
-- A visitor's clicks lie together in time, though the visitors are in no order.
CREATE TABLE clicks AS SELECT floor(30000 * pg_temp.u(i / 6, 1))::int + i / 6 * 30000::bigint % 7 * 30000 AS visitor, timestamp '2022-01-01' + i * interval '10 minutes' AS at
FROM generate_series(1, 120000) i;
VACUUM ANALYZE;
