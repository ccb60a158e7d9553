-- Every key starts with the tenant, orders are numbered within it, and the schema declares no foreign key.
CREATE TABLE buyers (shop int, id int, vip bool NOT NULL, PRIMARY KEY (shop, id));
INSERT INTO buyers SELECT pg_temp.zipf(i, 1, 200), i, i % 4 = 0 FROM generate_series(1, 20000) i;
CREATE TABLE orders (shop int, number int, buyer int NOT NULL, status text NOT NULL, PRIMARY KEY (shop, number));
INSERT INTO orders SELECT shop, row_number() OVER (PARTITION BY shop ORDER BY i), id, CASE WHEN vip OR i % 9 > 0 THEN 'shipped' ELSE 'lost' END
FROM generate_series(1, 80000) i JOIN buyers ON id = 1 + floor(20000 * pg_temp.u(i, 2)) ORDER BY i;
CREATE TABLE lines (shop int, number int, position int, units int NOT NULL, PRIMARY KEY (shop, number, position));
INSERT INTO lines SELECT shop, number, p, 1 + (buyer + p) % 5 FROM orders, generate_series(1, 1 + buyer % 3) p;
CREATE TABLE wishes (shop int NOT NULL, buyer int NOT NULL);
INSERT INTO wishes SELECT shop, id FROM buyers, generate_series(1, 2) WHERE pg_temp.u(id, 3) < 0.3;
VACUUM ANALYZE;
