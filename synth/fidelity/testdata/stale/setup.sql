-- Statistics from before a bulk load of values that they never saw, and a table with no statistics.
CREATE TABLE meters (id int PRIMARY KEY, site text NOT NULL) WITH (autovacuum_enabled = off);
CREATE TABLE readings (id bigint PRIMARY KEY, meter_id int NOT NULL REFERENCES meters, run int NOT NULL, state text NOT NULL, at timestamptz NOT NULL)
  WITH (autovacuum_enabled = off);
CREATE INDEX ON readings (run);
INSERT INTO meters SELECT i, 'site' || i % 20 FROM generate_series(1, 1000) i;
INSERT INTO readings SELECT i, 1 + i % 1000, i / 500, 'checked', timestamptz '2025-01-01 00:00+00' + i * interval '1 min' FROM generate_series(1, 5000) i;
VACUUM ANALYZE;
INSERT INTO readings SELECT i, 1 + i % 50 * 20, 77, 'new', timestamptz '2025-03-01 00:00+00' + i * interval '1 s' FROM generate_series(5001, 14000) i;
CREATE TABLE alarms (id int PRIMARY KEY, meter_id int NOT NULL, level text NOT NULL, note text) WITH (autovacuum_enabled = off);
INSERT INTO alarms SELECT i, 1 + i % 700, CASE WHEN i % 5 = 0 THEN 'high' ELSE 'low' END, 'seen by the night shift' FROM generate_series(1, 4000) i;
