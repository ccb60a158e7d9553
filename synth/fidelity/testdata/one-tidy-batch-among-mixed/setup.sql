-- test: buffers=1.5
-- Batches are packed side by side and their rows mix, but for the first. A scan of that one says little of the others.
CREATE TABLE batches (id int PRIMARY KEY, rushed bool NOT NULL);
INSERT INTO batches SELECT i, pg_temp.u(i, 1) < 0.08 FROM generate_series(1, 500) i;
CREATE TABLE boxes (id int PRIMARY KEY, batch int NOT NULL REFERENCES batches, grams int NOT NULL, label text NOT NULL);
INSERT INTO boxes SELECT i, CASE WHEN i <= 200 THEN 1 ELSE least(500, 2 + (i / 210.0 + 24 * pg_temp.u(i, 2))::int) END, 1000 * pg_temp.u(i, 3), md5(i::text)
FROM generate_series(1, 100000) i;
CREATE INDEX ON boxes (batch);
VACUUM ANALYZE;
