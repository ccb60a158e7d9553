-- One of each kind of schema that a copy must keep.
CREATE SCHEMA "Back Office";
CREATE EXTENSION citext;
CREATE EXTENSION pg_trgm;
CREATE EXTENSION btree_gist;

CREATE TYPE tier AS ENUM ('free', 'it''s paid', 'gold');
CREATE DOMAIN sku AS varchar(12) NOT NULL CHECK (VALUE LIKE 'S%');
CREATE TYPE size AS (width int, unit text);
CREATE COLLATION bytewise (locale = 'C');
CREATE FUNCTION twice(int) RETURNS int LANGUAGE plpgsql IMMUTABLE LEAKPROOF COST 7 AS 'BEGIN RETURN $1 * 2; END';

CREATE TABLE shops (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY WITH (fillfactor = 70), name citext UNIQUE, parent int REFERENCES shops);
CREATE TABLE items (
  id serial PRIMARY KEY,
  gone int,
  shop int NOT NULL REFERENCES shops ON DELETE CASCADE DEFERRABLE,
  tier tier,
  sku sku,
  size size,
  "Name \ ""x""" text COLLATE bytewise,
  price numeric(8, 2) CHECK (price >= 0),
  doubled int GENERATED ALWAYS AS (twice(shop)) STORED,
  tags text[],
  words tsvector,
  details jsonb,
  added date
) WITH (fillfactor = 80);
ALTER TABLE items DROP gone, ALTER details SET STORAGE EXTERNAL;
CREATE INDEX items_z ON items (shop);
CREATE INDEX items_a ON items (shop); -- its twin: the planner takes the newer
CREATE INDEX items_lower ON items (lower("Name \ ""x""") DESC) INCLUDE (tier);
CREATE INDEX items_dear ON items (added) WHERE price > 400;
CREATE INDEX items_tags ON items USING gin (tags) WITH (fastupdate = off);
CREATE INDEX items_trigrams ON items USING gin ("Name \ ""x""" gin_trgm_ops) WITH (fastupdate = off);
CREATE INDEX items_hash ON items USING hash (sku);
CREATE STATISTICS items_both ON shop, tier FROM items;

CREATE TABLE bookings (room int, during int4range, EXCLUDE USING gist (room WITH =, during WITH &&));

CREATE TABLE "Back Office"."Orders" (id int, at date, region text, item int REFERENCES items, CHECK (id > 0), PRIMARY KEY (id, at, region)) PARTITION BY RANGE (at);
CREATE INDEX ON "Back Office"."Orders" (item);
CREATE TABLE "Back Office".y2020 PARTITION OF "Back Office"."Orders" FOR VALUES FROM ('2020-01-01') TO ('2021-01-01') PARTITION BY LIST (region);
CREATE TABLE "Back Office".north PARTITION OF "Back Office".y2020 FOR VALUES IN ('north');
CREATE TABLE "Back Office".south (region text NOT NULL, item int, at date NOT NULL, id int NOT NULL, CONSTRAINT "Orders_id_check" CHECK (id > 0));
ALTER TABLE "Back Office".y2020 ATTACH PARTITION "Back Office".south FOR VALUES IN ('south');
CREATE TABLE "Back Office".rest PARTITION OF "Back Office"."Orders" DEFAULT PARTITION BY HASH (id);
CREATE TABLE "Back Office".rest_0 PARTITION OF "Back Office".rest FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE "Back Office".rest_1 PARTITION OF "Back Office".rest FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE refunds (id int, at date, region text, FOREIGN KEY (id, at, region) REFERENCES "Back Office"."Orders");

CREATE TABLE events (kind int CHECK (kind >= 0));
CREATE TABLE alarms (level int) INHERITS (events);
CREATE TABLE unanalysed (n int, note text);
CREATE TABLE nothing (n int PRIMARY KEY);

INSERT INTO shops (name, parent) SELECT 'Shop' || g, nullif(g / 2, 0) FROM generate_series(1, 200) g;
INSERT INTO items (shop, tier, sku, size, "Name \ ""x""", price, tags, words, details, added)
SELECT 1 + g % 30, (enum_range(NULL::tier))[1 + g % 3], 'S' || g % 50, (g % 4, 'cm')::size, 'Item "' || g || '", \', g % 500,
       ARRAY['t' || g % 9, 'all'], to_tsvector('simple', 'word' || g % 11), jsonb_build_object('k', g % 3), date '2020-01-01' + g / 10
FROM generate_series(1, 3000) g;
CREATE INDEX items_ranges ON items USING brin (added);
INSERT INTO bookings SELECT g % 10, int4range(g, g + 5) FROM generate_series(1, 500) g;
INSERT INTO "Back Office"."Orders" SELECT g, date '2020-01-01' + g / 2, (ARRAY['north', 'south'])[1 + g % 2], g FROM generate_series(1, 2000) g;
INSERT INTO refunds SELECT id, at, region FROM "Back Office"."Orders" WHERE id % 50 = 0;
INSERT INTO events SELECT g % 3 FROM generate_series(1, 100) g;
INSERT INTO alarms SELECT g % 40, g FROM generate_series(1, 400) g;
INSERT INTO unanalysed SELECT g, 'note' FROM generate_series(1, 5000) g;
ALTER TABLE alarms ADD CONSTRAINT low CHECK (level < 10) NOT VALID;
ALTER TABLE unanalysed ADD FOREIGN KEY (n) REFERENCES nothing NOT VALID;

-- Grouping by the key alone needs the key to exist.
CREATE VIEW shop_sizes AS SELECT s.id, s.name, count(i.id) AS items FROM shops s LEFT JOIN items i ON i.shop = s.id GROUP BY s.id;
CREATE MATERIALIZED VIEW big_shops AS SELECT * FROM shop_sizes WHERE items > 0;
CREATE UNIQUE INDEX ON big_shops (id);
CREATE VIEW big_names AS SELECT name FROM big_shops;
CREATE FUNCTION items_of(int) RETURNS SETOF items LANGUAGE sql STABLE AS 'SELECT * FROM items WHERE shop = $1';
