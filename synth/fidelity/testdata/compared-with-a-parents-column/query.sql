SELECT count(*) FROM orders JOIN lines USING (site, id) WHERE entered <= delivered AND delivered < '2024-07-01'

SELECT count(*) FROM orders JOIN lines USING (site, id) WHERE entered <= delivered AND entered >= '2024-05-01'
