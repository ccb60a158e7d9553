-- Both limits of each statement read the same table, so only their values and their nesting tell them apart.
-- test: met
CREATE TABLE posts (id int PRIMARY KEY, channel int NOT NULL, pinned bool NOT NULL);
INSERT INTO posts SELECT i, c, pg_temp.u(i, 2) < CASE WHEN c <= 8 THEN 0.3 ELSE 0.002 END
FROM (SELECT i, 1 + floor(400 * pg_temp.u(i, 1))::int AS c FROM generate_series(1, 40000) i) made;
CREATE INDEX ON posts (channel);
VACUUM ANALYZE;
