-- The outer side is sorted, and its keys are unique all the same, so the inner side is read only once.
CREATE TABLE owners (id int PRIMARY KEY, active bool NOT NULL);
CREATE TABLE faults (id int PRIMARY KEY, owner int NOT NULL REFERENCES owners, open bool NOT NULL);
CREATE TABLE repairs (id int PRIMARY KEY, fault int, booked bool NOT NULL);
INSERT INTO owners SELECT i, i % 10 > 0 FROM generate_series(1, 500) i;
INSERT INTO faults SELECT i, 1 + i * 7 % 500, i % 9 = 0 FROM generate_series(1, 9000) i;
INSERT INTO repairs SELECT i, CASE WHEN i % 3 = 0 THEN 1 + floor(pg_temp.u(i, 1) * 9000) END, CASE WHEN i % 3 = 0 THEN i % 50 = 0 ELSE i % 4 = 0 END FROM generate_series(1, 24000) i;
CREATE INDEX ON repairs (fault) WHERE fault IS NOT NULL;
VACUUM ANALYZE;
