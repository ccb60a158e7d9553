SELECT count(*) FROM postings WHERE code = (SELECT min(code) FROM accounts WHERE ledger = 1)

SELECT count(*) FROM postings WHERE code = (SELECT min(code) FROM postings WHERE code > '2')

SELECT * FROM accounts WHERE NOT closed ORDER BY ledger, code LIMIT 5000
