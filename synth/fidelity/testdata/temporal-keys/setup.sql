-- test: since=18
CREATE EXTENSION btree_gist;
CREATE TABLE rates (room int, valid daterange, fee int CHECK (fee < 0) NOT ENFORCED, note text, NOT NULL fee NO INHERIT, PRIMARY KEY (room, valid WITHOUT OVERLAPS));
CREATE TABLE stays (id int PRIMARY KEY, room int, valid daterange, FOREIGN KEY (room, PERIOD valid) REFERENCES rates (room, PERIOD valid));
INSERT INTO rates SELECT i % 50, daterange(date '2024-01-01' + i / 50 * 10, date '2024-01-11' + i / 50 * 10), i % 90 FROM generate_series(0, 1999) i;
INSERT INTO stays SELECT i, i % 50, daterange(date '2024-01-01' + i % 300, date '2024-01-03' + i % 300) FROM generate_series(1, 3000) i;
VACUUM ANALYZE;
