-- test: rows=2 buffers=2
-- Both tables are partitioned by tenant, and the foreign key and the child's own key share that column.
-- A right copy keeps all rows in each partition, and joins as many.
CREATE TABLE orders (
  tenant_id int NOT NULL,
  id int NOT NULL,
  state text NOT NULL,
  PRIMARY KEY (tenant_id, id)
) PARTITION BY HASH (tenant_id);
CREATE TABLE shipments (
  tenant_id int NOT NULL,
  order_id int NOT NULL,
  grams int NOT NULL,
  PRIMARY KEY (tenant_id, order_id)
) PARTITION BY RANGE (order_id);
CREATE TABLE orders_0 PARTITION OF orders FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE orders_1 PARTITION OF orders FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE shipments_old PARTITION OF shipments FOR VALUES FROM (0) TO (1000);
CREATE TABLE shipments_new PARTITION OF shipments FOR VALUES FROM (1000) TO (MAXVALUE);
INSERT INTO orders SELECT t, n, CASE WHEN n % 4 = 0 THEN 'open' ELSE 'closed' END FROM generate_series(1, 20) t, generate_series(1, 20000 / t) n;
INSERT INTO shipments SELECT tenant_id, id, 100 + id % 900 FROM orders WHERE id % 20 <> 1 ORDER BY 1, 2;
ALTER TABLE shipments ADD FOREIGN KEY (tenant_id, order_id) REFERENCES orders;
VACUUM ANALYZE;
