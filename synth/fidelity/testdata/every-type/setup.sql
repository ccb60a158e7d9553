-- Every type, index method and kind of constraint of PostgreSQL and its contrib modules. The query reads few of them.
CREATE EXTENSION bloom; CREATE EXTENSION btree_gin; CREATE EXTENSION btree_gist; CREATE EXTENSION citext; CREATE EXTENSION cube;
CREATE EXTENSION earthdistance; CREATE EXTENSION hstore; CREATE EXTENSION intarray; CREATE EXTENSION isn; CREATE EXTENSION lo;
CREATE EXTENSION ltree; CREATE EXTENSION pg_trgm; CREATE EXTENSION seg;
CREATE TYPE mood AS ENUM ('low', 'fair', 'high');
CREATE TYPE pair AS (n int, word text);
CREATE TYPE floatrange AS RANGE (subtype = float8);
CREATE DOMAIN even AS int NOT NULL CHECK (VALUE % 2 = 0);
CREATE DOMAIN good_pair AS pair CHECK ((VALUE).n > 0);

CREATE TABLE everything AS SELECT i AS id, i % 7 AS kind,
  i::int2 AS small, i::int8 AS big, i::float4 AS single, i::float8 AS double, i::numeric(9, 2) AS exact, i::money AS price, i::oid AS object,
  i % 2 = 0 AS flag, md5(i::text) AS words, i::varchar(9) AS short, i::char(9) AS padded, 'x'::"char" AS letter, i::text::name AS label,
  int4send(i) AS bytes, i::bit(12) AS bits, i::bit(12)::varbit AS varbits, md5(i::text)::uuid AS token,
  date '2024-01-01' + i AS day, time '01:00' + i * interval '1s' AS clock, timetz '01:00+02' + i * interval '1s' AS zoned_clock,
  timestamp '2024-01-01' + i * interval '1h' AS moment, timestamptz '2024-01-01' + i * interval '1h' AS zoned, i * interval '1m' AS span,
  inet '10.0.0.0' + i AS address, (inet '10.0.0.0' + i)::cidr AS network, left(md5(i::text), 12)::macaddr AS mac, left(md5(i::text), 16)::macaddr8 AS mac8,
  point(i, i) AS spot, line(point(0, 0), point(i, 1)) AS ray, lseg(point(0, 0), point(i, 1)) AS segment, box(point(0, 0), point(i, 1)) AS frame,
  path(polygon(circle(point(i, 0), 1))) AS trail, polygon(circle(point(i, 0), 1)) AS shape, circle(point(3 * i, 0), 1) AS disc,
  json_build_object('n', i) AS document, jsonb_build_object('n', i) AS tree, ('$.a' || i)::jsonpath AS selector, ('<a>' || i || '</a>')::xml AS markup,
  to_tsvector('simple', 'word' || i) AS lexemes, ('word' || i)::tsquery AS search, ('0/' || to_hex(i))::pg_lsn AS lsn,
  ('(' || i || ',1)')::tid AS place, i::text::xid AS xact, i::text::xid8 AS xact8, i::text::cid AS command,
  '10:20:'::txid_snapshot AS old_snapshot, '10:20:'::pg_snapshot AS snapshot, '1 2'::int2vector AS smalls, '1 2'::oidvector AS oids, 'c'::refcursor AS portal,
  'pg_class'::regclass AS class, 'int4'::regtype AS type, 'now'::regproc AS proc, 'now()'::regprocedure AS procedure, '+(int,int)'::regoperator AS operator,
  'simple'::regconfig AS config, 'simple'::regdictionary AS dictionary, 'public'::regnamespace AS namespace, 'pg_monitor'::regrole AS role,
  '"C"'::regcollation AS sorting,
  int4range(2 * i, 2 * i + 1) AS ints, int8range(i, i + 9) AS bigs, numrange(i, i + 9) AS exacts, daterange(date '2024-01-01' + i, NULL) AS days,
  tsrange(timestamp '2024-01-01' + i * interval '1h', NULL) AS moments, tstzrange(timestamptz '2024-01-01' + i * interval '1h', NULL) AS zoneds,
  floatrange(i, i + 1) AS floats, ARRAY[i, i % 5] AS list, ARRAY[[i], [1]] AS matrix, ARRAY[(i, 'a')::pair] AS pairs,
  (enum_range(NULL::mood))[1 + i % 3] AS mood, (i, 'a')::pair AS pair, (2 * i)::even AS even, (i, 'a')::good_pair AS good_pair,
  ('Name' || i)::citext AS caseless, cube(i, i + 1) AS cube, ll_to_earth(i % 90, i % 180) AS earth, hstore('n', i::text) AS map, (i || '&1')::query_int AS int_query,
  ('978' || lpad(i::text, 9, '0') || '?')::ean13 AS ean, ('978' || lpad(i::text, 9, '0') || '?')::isbn13 AS isbn13, (lpad(i::text, 9, '0') || '?')::isbn AS isbn,
  ('M' || lpad(i::text, 8, '0') || '?')::ismn AS ismn, (lpad(i::text, 7, '0') || '?')::issn AS issn, (lpad(i::text, 11, '0') || '?')::upc AS upc,
  i::oid::lo AS large, ('top.n' || i)::ltree AS branch, ('*.n' || i)::lquery AS branch_pattern, ('n' || i)::ltxtquery AS branch_words, (i || '..' || i + 1)::seg AS seg
FROM generate_series(1, 2000) i;

DO $$
DECLARE name text;
BEGIN
  IF current_setting('server_version_num')::int >= 140000 THEN
    ALTER TABLE everything ADD several int4multirange;
    UPDATE everything SET several = int4multirange(ints);
  END IF;
  FOR name IN SELECT attname FROM pg_attribute WHERE attrelid = 'everything'::regclass AND attnum > 0 LOOP
    EXECUTE format('ALTER TABLE everything ALTER %I SET NOT NULL', name);
  END LOOP;
END $$;
ALTER TABLE everything ADD PRIMARY KEY (id), ADD UNIQUE (token) DEFERRABLE, ADD UNIQUE (branch), ADD UNIQUE (isbn), ADD UNIQUE (cube), ADD UNIQUE (map),
  ADD UNIQUE (pair), ADD UNIQUE (mac), ADD UNIQUE (lsn), ADD UNIQUE (bits), ADD CHECK (small <= big), ADD CHECK (kind < 3) NOT VALID,
  ADD EXCLUDE USING gist (kind WITH =, ints WITH &&), ADD EXCLUDE USING gist (disc WITH &&), ADD EXCLUDE USING hash (words WITH =),
  ADD twice int GENERATED ALWAYS AS (2 * id) STORED, ADD serial int GENERATED ALWAYS AS IDENTITY;
CREATE INDEX ON everything USING hash (caseless);
CREATE INDEX ON everything USING gist (branch, seg, shape, words gist_trgm_ops);
CREATE INDEX ON everything USING spgist (spot);
CREATE INDEX ON everything USING gin (tree, lexemes, map, list gin__int_ops, kind);
CREATE INDEX ON everything USING brin (moment, address);
CREATE INDEX ON everything USING bloom (kind, words);
CREATE TABLE child (id int, parent int REFERENCES everything ON DELETE CASCADE, PRIMARY KEY (id, parent)) PARTITION BY HASH (parent);
CREATE TABLE child_0 PARTITION OF child FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE child_1 PARTITION OF child FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO child SELECT i, 1 + i % 2000 FROM generate_series(1, 4000) i;
VACUUM ANALYZE;
