-- test: rows=2 buffers=2
-- Nearly every incoming row conflicts with an equal one, so almost nothing is written. No key joins the two tables.
-- A right copy has as many conflicts, and writes as few pages.
CREATE TABLE balances (account text PRIMARY KEY, amount int NOT NULL);
INSERT INTO balances SELECT md5(n::text), n % 977 FROM generate_series(1, 200000) n;
CREATE TABLE incoming AS SELECT account, amount + (amount = 0)::int AS amount FROM balances WHERE account < '4';
VACUUM ANALYZE;
