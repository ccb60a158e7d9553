-- A search for two words finds rows that have one in each column.
CREATE TABLE recipes (id int PRIMARY KEY, title text NOT NULL, steps text NOT NULL);
INSERT INTO recipes SELECT i, (ARRAY['lemon tart', 'onion soup', 'plum jam', 'bean stew'])[1 + i % 4],
  (ARRAY['bake slowly', 'simmer gently', 'stir often'])[1 + CASE WHEN i % 4 = 0 AND i % 10 > 0 THEN 1 ELSE i % 3 END] FROM generate_series(1, 4000) i;
VACUUM ANALYZE;
