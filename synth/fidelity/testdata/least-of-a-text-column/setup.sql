-- test: buffers=2
-- The first account of a ledger is its busiest. Accounts are numbered in ranges, so the key's order is nearly the heap's though neither column shows it.
CREATE TABLE accounts (ledger int, code text, closed bool NOT NULL, PRIMARY KEY (ledger, code));
INSERT INTO accounts SELECT 1 + i % 2, 1 + floor(4 * pg_temp.u(i, 1)) || lpad(i::text, 6, '0'), i % 23 = 0 FROM generate_series(1, 12000) i;
CREATE TABLE postings AS SELECT codes[pg_temp.zipf(i, 2, 5000)] AS code
FROM generate_series(1, 50000) i, (SELECT array_agg(code ORDER BY code) AS codes FROM accounts WHERE ledger = 1) ranked;
VACUUM ANALYZE;
