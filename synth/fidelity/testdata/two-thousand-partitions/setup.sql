-- A join over 2,000 partitions, and pruning at run time.
CREATE TABLE gates (id int PRIMARY KEY, open boolean NOT NULL);
INSERT INTO gates SELECT i, i % 5 = 0 FROM generate_series(1, 100) i;
CREATE TABLE visits (day int NOT NULL, gate_id int NOT NULL, minutes int NOT NULL) PARTITION BY RANGE (day);
DO $$ BEGIN FOR d IN 1..2000 LOOP
  EXECUTE format('CREATE TABLE visits_%s PARTITION OF visits FOR VALUES FROM (%s) TO (%s)', d, d, d + 1);
END LOOP; END $$;
INSERT INTO visits SELECT 1 + i % 2000, 5 * pg_temp.zipf(i, 1, 19) + i % 3 / 2, i % 97 FROM generate_series(1, 20000) i;
VACUUM ANALYZE;
