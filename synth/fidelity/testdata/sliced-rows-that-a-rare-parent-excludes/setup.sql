-- test: rows=1.2 slice-rows=60000
-- The 40 recalled batches are few enough for the first slice, but every slice has to reject some of their bottles.
CREATE TABLE batches (id int PRIMARY KEY, recalled boolean NOT NULL);
INSERT INTO batches SELECT i, i % 1000 = 0 FROM generate_series(1, 40000) i;
CREATE TABLE bottles (batch_id int NOT NULL REFERENCES batches);
INSERT INTO bottles SELECT 1 + i % 40000 FROM generate_series(1, 160000) i;
VACUUM ANALYZE;
