-- Most transfers settle their bill to the cent, which values drawn apart would next to never do.
CREATE TABLE bills (id int PRIMARY KEY, due numeric(10, 2) NOT NULL);
CREATE TABLE transfers (id int PRIMARY KEY, bill_id int NOT NULL REFERENCES bills, paid numeric(10, 2) NOT NULL);
INSERT INTO bills SELECT i, 5 + 2000 * pg_temp.u(i, 1) FROM generate_series(1, 6000) i;
INSERT INTO transfers SELECT id, id, CASE WHEN pg_temp.u(id, 2) < 0.7 THEN due ELSE due * pg_temp.u(id, 3) END FROM bills WHERE id % 5 > 0;
VACUUM ANALYZE;
