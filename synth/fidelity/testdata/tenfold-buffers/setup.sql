-- test: rows=2 buffers=2
-- Each batch's samples lie together on a page or two, but batch numbers are in no order, so the column's correlation is near 0.
-- A right copy touches about as few pages as the original for the same rows.
SELECT setseed(0.13);
CREATE TABLE batches (id int PRIMARY KEY, line int NOT NULL);
CREATE TABLE samples (id serial PRIMARY KEY, batch_id int NOT NULL, grams numeric(7,2) NOT NULL);
INSERT INTO batches SELECT i, floor(random() * 4)::int FROM generate_series(1, 2000) i;
INSERT INTO samples (batch_id, grams)
SELECT b.id, 480 + random() * 40 FROM (SELECT id FROM batches ORDER BY random() OFFSET 0) b, LATERAL generate_series(1, 60 + b.id % 2);
ALTER TABLE samples ADD FOREIGN KEY (batch_id) REFERENCES batches;
CREATE INDEX ON samples (batch_id);
VACUUM ANALYZE;
