SELECT d.code, count(*) FROM parcels p JOIN depots d ON d.code = left(p.code, 6) WHERE d.open GROUP BY 1;

SELECT count(*) FROM depots d WHERE EXISTS (SELECT FROM parcels p WHERE split_part(p.path, '/', 2) = d.code);
