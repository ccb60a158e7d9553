-- Each product's periods follow each other, which no CHECK says. Their order in the heap says nothing either.
-- test: rows=1.3
CREATE TABLE prices (product int, since date, until date NOT NULL, amount int NOT NULL, PRIMARY KEY (product, since));
CREATE TABLE sales (id int PRIMARY KEY, product int NOT NULL, day date NOT NULL);
INSERT INTO prices SELECT p, date '2024-01-01' + 14 * n, date '2024-01-15' + 14 * n, p + n FROM generate_series(1, 40) p, generate_series(0, 25) n ORDER BY pg_temp.u(p * 100 + n, 1);
INSERT INTO sales SELECT i, 1 + floor(40 * pg_temp.u(i, 2)), date '2024-01-01' + floor(364 * pg_temp.u(i, 3))::int FROM generate_series(1, 40000) i;
VACUUM ANALYZE;
