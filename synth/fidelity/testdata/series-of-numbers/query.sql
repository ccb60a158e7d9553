SELECT d, count(v.id) FROM generate_series(1, 30) d LEFT JOIN visits v ON v.ward = d AND v.day < '2024-03-01' GROUP BY d;
