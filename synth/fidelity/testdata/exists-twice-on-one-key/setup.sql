-- test: modelled
-- The events of one service all have the same scope. The second semi join names the first one's key, and an EXISTS with groups returns a column.
CREATE TABLE events (id int PRIMARY KEY, service int NOT NULL, open bool NOT NULL);
INSERT INTO events SELECT i, pg_temp.zipf(i, 1, 70), i % 5 > 0 FROM generate_series(1, 40000) i;
CREATE TABLE tags AS SELECT id AS event, name, CASE name WHEN 'scope' THEN 'scope' || service % 3 ELSE 'service' || service END AS value
FROM events, unnest(ARRAY['scope', 'service']) name ORDER BY id;
CREATE INDEX ON tags (event);
VACUUM ANALYZE;
