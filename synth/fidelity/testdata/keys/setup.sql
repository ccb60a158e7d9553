-- Keys that are composite, overlapping, circular, self-referencing and one to one, with CHECKs and an exclusion.
CREATE EXTENSION btree_gist;
CREATE TABLE firms (id int PRIMARY KEY, boss_id int);
CREATE TABLE staff (firm_id int NOT NULL REFERENCES firms, id int NOT NULL UNIQUE, manager_id int, email text NOT NULL, retired boolean NOT NULL,
  PRIMARY KEY (firm_id, id), FOREIGN KEY (firm_id, manager_id) REFERENCES staff (firm_id, id));
CREATE UNIQUE INDEX ON staff (firm_id, lower(email)) WHERE NOT retired;
CREATE TABLE badges (staff_id int PRIMARY KEY REFERENCES staff (id), code char(4) NOT NULL UNIQUE CHECK (code ~ '^[A-Z][0-9]{3}$'));
CREATE TABLE rooms (firm_id int REFERENCES firms, number smallint, PRIMARY KEY (firm_id, number));
CREATE TABLE bookings (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, firm_id int NOT NULL REFERENCES firms, room smallint NOT NULL, staff_id int NOT NULL,
  starts timestamp NOT NULL, ends timestamp NOT NULL, card text, invoice int,
  FOREIGN KEY (firm_id, room) REFERENCES rooms, FOREIGN KEY (firm_id, staff_id) REFERENCES staff,
  CHECK (starts < ends), CHECK (num_nonnulls(card, invoice) = 1),
  EXCLUDE USING gist (firm_id WITH =, room WITH =, tsrange(starts, ends) WITH &&));
CREATE TABLE lines (booking_id int REFERENCES bookings, position int, units int NOT NULL, price numeric(6,2) NOT NULL,
  total numeric(9,2) NOT NULL CHECK (total = units * price), PRIMARY KEY (booking_id, position));
INSERT INTO firms SELECT i FROM generate_series(1, 30) i;
INSERT INTO staff SELECT 1 + i % 30, i, CASE WHEN i > 30 THEN 30 - (30 - i % 30) % 30 END, 'Name' || i / 30 || '@example.org', i % 7 = 0 FROM generate_series(1, 1500) i;
UPDATE firms SET boss_id = id;
ALTER TABLE firms ADD FOREIGN KEY (boss_id) REFERENCES staff (id);
INSERT INTO badges SELECT i, chr(65 + i % 26) || lpad((i / 26)::text, 3, '0') FROM generate_series(1, 1400) i;
INSERT INTO rooms SELECT f, n FROM generate_series(1, 30) f, generate_series(1, 8) n WHERE n <= 2 + f % 7;
INSERT INTO bookings (firm_id, room, staff_id, starts, ends, card, invoice)
SELECT 1 + i % 30, 1 + i % 2, 30 + i % 1410, at, at + interval '50 min', CASE WHEN i % 3 > 0 THEN md5(i::text) END, CASE WHEN i % 3 = 0 THEN i END
FROM (SELECT i, timestamp '2025-01-01' + i * interval '1 hour' AS at FROM generate_series(1, 4000) i) s;
INSERT INTO lines SELECT b, p, 1 + b % 5, 2.5 * (1 + (b + p) % 40), (1 + b % 5) * 2.5 * (1 + (b + p) % 40) FROM generate_series(1, 4000) b, generate_series(1, 4) p WHERE p <= 1 + b % 4;
VACUUM ANALYZE;
