-- No schema says that the lines of a ticket share its till, its day and its buyer. The groups and the self join do.
CREATE TABLE lines (id int PRIMARY KEY, ticket int NOT NULL, till int NOT NULL, sold_on date NOT NULL, buyer int, price int NOT NULL);
INSERT INTO lines SELECT i, t, 1 + floor(12 * pg_temp.u(t, 1)), date '2024-01-01' + floor(300 * pg_temp.u(t, 2))::int,
  CASE WHEN pg_temp.u(t, 3) < 0.9 THEN 1 + floor(900 * pg_temp.u(t, 4)) END, 1 + floor(90 * pg_temp.u(i, 5))
FROM generate_series(1, 24000) i, LATERAL (SELECT 1 + i / 8 AS t) ticket;
VACUUM ANALYZE;
