-- Range, list and hash partitions, inheritance, a view, and a key to a partitioned table.
CREATE SCHEMA "Log Book";
CREATE TABLE sensors (id int PRIMARY KEY, model text NOT NULL) PARTITION BY HASH (id);
CREATE TABLE sensors_0 PARTITION OF sensors FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE sensors_1 PARTITION OF sensors FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE "Log Book"."Samples" (sensor_id int NOT NULL REFERENCES sensors, day date NOT NULL, zone text NOT NULL, "Value" float8) PARTITION BY RANGE (day);
CREATE TABLE "Log Book".january PARTITION OF "Log Book"."Samples" FOR VALUES FROM ('2025-01-01') TO ('2025-02-01');
CREATE TABLE "Log Book".february PARTITION OF "Log Book"."Samples" FOR VALUES FROM ('2025-02-01') TO ('2025-03-01') PARTITION BY LIST (zone);
CREATE TABLE "Log Book".february_north PARTITION OF "Log Book".february FOR VALUES IN ('north');
CREATE TABLE "Log Book".february_rest PARTITION OF "Log Book".february DEFAULT;
CREATE TABLE "Log Book".later PARTITION OF "Log Book"."Samples" DEFAULT;
CREATE INDEX ON "Log Book"."Samples" (sensor_id);
CREATE TABLE faults (sensor_id int NOT NULL, severity int NOT NULL);
CREATE TABLE old_faults (archived date NOT NULL) INHERITS (faults);
CREATE VIEW hot AS SELECT * FROM "Log Book"."Samples" WHERE "Value" > 80;
INSERT INTO sensors SELECT i, 'm' || i % 6 FROM generate_series(1, 1200) i;
INSERT INTO "Log Book"."Samples" SELECT 1 + i % 1200, date '2025-01-01' + i / 200, (ARRAY['north', 'south', 'east'])[1 + i % 3],
  pg_temp.u(i, 1) * CASE WHEN i % 6 = 1 THEN 140 ELSE 82 END FROM generate_series(1, 16000) i;
INSERT INTO faults SELECT 6 * (1 + i % 100), i % 5 FROM generate_series(1, 900) i;
INSERT INTO old_faults SELECT 1 + i % 1200, i % 3, '2024-12-31' FROM generate_series(1, 2100) i;
VACUUM ANALYZE;
