-- test: rows=2 buffers=2
-- The function sums an account's entries through an index, and the accounts that the query picks have most of the entries.
-- The plan names only accounts. A right copy touches about as many pages.
CREATE TABLE accounts (
  id int PRIMARY KEY,
  kind text NOT NULL
);
CREATE TABLE ledger_entries (
  id int PRIMARY KEY,
  account_id int NOT NULL REFERENCES accounts,
  amount numeric(10, 2) NOT NULL
);
INSERT INTO accounts SELECT i, CASE WHEN i % 100 = 0 THEN 'merchant' ELSE 'personal' END FROM generate_series(1, 3000) i;
INSERT INTO ledger_entries SELECT i, CASE WHEN i % 10 = 0 THEN 1 + i / 10 % 3000 ELSE 100 * (1 + i / 10 % 30) END, i % 500 - 200 FROM generate_series(1, 90000) i;
CREATE INDEX ON ledger_entries (account_id);
CREATE FUNCTION balance_of(account int) RETURNS numeric LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT sum(amount) FROM ledger_entries WHERE account_id = account);
END $$;
VACUUM ANALYZE;
