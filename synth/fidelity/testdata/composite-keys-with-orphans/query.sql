SELECT count(*) FROM scans s WHERE NOT EXISTS (SELECT FROM parcels p WHERE (p.depot, p.number) = (s.depot, s.number))

SELECT count(*) FROM scans JOIN parcels USING (depot, number) WHERE heavy

SELECT count(*) FROM payments p JOIN rates USING (currency, day) WHERE p.day >= '2024-06-01' AND rate < 30
