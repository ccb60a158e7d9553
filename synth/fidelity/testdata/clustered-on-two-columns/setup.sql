-- test: buffers=1.3
-- Within each street the rows lie in the order of their numbers, which no correlation shows.
CREATE TABLE addresses (id int PRIMARY KEY, street int NOT NULL, number int NOT NULL, note text NOT NULL);
INSERT INTO addresses SELECT i, pg_temp.zipf(i, 1, 500), (900 * pg_temp.u(i, 2))::int, repeat(md5(i::text), 3) FROM generate_series(1, 60000) i;
CREATE INDEX addresses_in_order ON addresses (street, number);
CLUSTER addresses USING addresses_in_order;
VACUUM ANALYZE;
