SELECT * FROM addresses WHERE street >= 3 ORDER BY street, number LIMIT 100 OFFSET 15000;
