-- The sample shows all prefixes of the codes, and few of the addresses' domains.
CREATE TABLE accounts AS SELECT upper(left(md5((i % 40)::text), 3)) || '-' || i AS code,
  'u' || i || '@' || CASE WHEN i % 5 > 0 THEN 'example.com' ELSE 'firm' || i % 600 || '.example' END AS address
FROM generate_series(1, 20000) i;
CREATE UNIQUE INDEX ON accounts (code);
CREATE UNIQUE INDEX ON accounts (address);
VACUUM ANALYZE;
