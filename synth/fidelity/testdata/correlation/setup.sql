-- Columns that go together, within a table and across joins, and a huge tenant found by name.
CREATE TABLE shops (id int PRIMARY KEY, handle text NOT NULL UNIQUE, country text NOT NULL, currency text NOT NULL);
CREATE TABLE sales (
  id int PRIMARY KEY, shop_id int NOT NULL REFERENCES shops, channel text NOT NULL, paid boolean NOT NULL,
  ordered date NOT NULL, shipped date, price numeric(8,2) NOT NULL, cost numeric(8,2) NOT NULL, CHECK (shipped >= ordered));
CREATE INDEX ON sales (shop_id);
INSERT INTO shops SELECT i, 'shop-' || md5(i::text), 'c' || i % 10, 'm' || i % 10 / 2 FROM generate_series(1, 300) i;
UPDATE shops SET handle = 'giant' WHERE id = 1;
INSERT INTO sales
SELECT i, shop, CASE WHEN shop % 10 = 3 THEN 'phone' ELSE 'web' || i % 4 END, shop % 10 = 3 OR pg_temp.u(i, 2) < 0.1, day,
       CASE WHEN i % 9 > 0 THEN day + i % 20 END, price, price * (0.5 + pg_temp.u(i, 4) * 0.55)
FROM (SELECT i, pg_temp.zipf(i, 1, 300) AS shop, date '2024-01-01' + i / 50 AS day, pg_temp.u(i, 3) * 500 AS price FROM generate_series(1, 20000) i) s;
VACUUM ANALYZE;
