-- A join that goes round in a circle within one table.
CREATE TABLE people (id int PRIMARY KEY);
CREATE TABLE knows (one int NOT NULL REFERENCES people, other int NOT NULL REFERENCES people, PRIMARY KEY (one, other));
INSERT INTO people SELECT generate_series(1, 5000);
INSERT INTO knows SELECT i, 1 + (i - 1 + step * 7) % 5000 FROM generate_series(1, 5000) i, generate_series(1, 6) step ORDER BY pg_temp.u(i * 10 + step, 1);
VACUUM ANALYZE;
