-- test: rows=2 buffers=2
-- No two bookings of a room may overlap, by an exclusion constraint.
-- A right copy keeps all of the table's rows, and has as many in the month.
CREATE EXTENSION btree_gist;
CREATE TABLE bookings (
  id int PRIMARY KEY,
  room_id int NOT NULL,
  stay daterange NOT NULL,
  guests int NOT NULL
);
INSERT INTO bookings
SELECT i, i % 60, daterange(date '2020-01-01' + i / 60 * 4, date '2020-01-01' + i / 60 * 4 + 1 + i % 7 % 4), 1 + i % 3 FROM generate_series(1, 24000) i;
ALTER TABLE bookings ADD EXCLUDE USING gist (room_id WITH =, stay WITH &&);
VACUUM ANALYZE;
