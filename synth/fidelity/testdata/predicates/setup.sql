-- One query for each family of operators.
CREATE EXTENSION pg_trgm;
CREATE EXTENSION citext;
CREATE FUNCTION is_bulky(weight int) RETURNS boolean LANGUAGE sql IMMUTABLE AS 'SELECT weight > 900';
CREATE TABLE items (
  id int PRIMARY KEY, sku text NOT NULL UNIQUE, title text NOT NULL, blurb text, contact citext, attrs jsonb NOT NULL, tags text[] NOT NULL,
  season daterange NOT NULL, origin inet NOT NULL, weight int NOT NULL, listed timestamptz NOT NULL,
  words tsvector GENERATED ALWAYS AS (to_tsvector('english', title)) STORED);
CREATE INDEX ON items USING gin (tags);
CREATE INDEX ON items USING gin (title gin_trgm_ops);
INSERT INTO items
SELECT i, 'SKU-' || 100000 + i * 7, (ARRAY['red', 'blue', 'green'])[1 + i % 3] || ' ' || CASE WHEN i % 400 = 0 THEN 'anvil' ELSE 'chair' END || ' no ' || i,
  CASE WHEN i % 4 > 0 THEN 'made of ' || CASE WHEN i % 301 = 0 THEN 'Walnut' ELSE 'pine' END || ' batch ' || i % 997 END,
  'Seller' || i % 800 || '@example.org', jsonb_build_object('size', i % 50, 'maker', jsonb_build_object('country', CASE WHEN i % 333 = 0 THEN 'IS' ELSE 'DE' END))
    || CASE WHEN i % 250 = 0 THEN '{"recalled": true}' ELSE '{}' END::jsonb,
  ARRAY['t' || pg_temp.zipf(i, 1, 40), 't' || 40 + i % 30] || CASE WHEN i % 500 = 0 THEN ARRAY['rare'] ELSE '{}' END,
  daterange(date '2024-01-01' + i % 300, date '2024-01-10' + i % 300 + i % 7), '10.0.0.0'::inet + i * 37, pg_temp.u(i, 2) * 1000,
  timestamptz '2024-01-01 00:00+00' + i * interval '1 hour'
FROM generate_series(1, 12000) i;
VACUUM ANALYZE;
