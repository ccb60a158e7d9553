-- test: rows=2 buffers=2
-- A row trigger sums stock_moves, without an index, for each product that is updated. The plan names only products.
-- A right copy spends its time in the same trigger.
CREATE TABLE products (
  id int PRIMARY KEY,
  supplier_id int NOT NULL,
  price numeric(8, 2) NOT NULL,
  on_hand int NOT NULL DEFAULT 0
);
CREATE TABLE stock_moves (
  id int PRIMARY KEY,
  product_id int NOT NULL,
  quantity int NOT NULL
);
INSERT INTO products SELECT i, i % 100, 5 + i % 90 FROM generate_series(1, 3000) i;
INSERT INTO stock_moves SELECT i, 1 + i * 11 % 3000, i % 9 - 3 FROM generate_series(1, 80000) i;
CREATE FUNCTION recount_stock() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  SELECT coalesce(sum(quantity), 0) INTO NEW.on_hand FROM stock_moves WHERE product_id = NEW.id;
  RETURN NEW;
END $$;
CREATE TRIGGER recount_stock BEFORE UPDATE ON products FOR EACH ROW EXECUTE FUNCTION recount_stock();
VACUUM ANALYZE;
