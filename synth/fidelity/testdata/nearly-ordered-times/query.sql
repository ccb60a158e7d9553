SELECT * FROM parcels WHERE signed > '2024-01-10' ORDER BY signed LIMIT 10000;

SELECT * FROM parcels WHERE sorted > '2024-01-10' ORDER BY sorted LIMIT 20000;

SELECT * FROM parcels WHERE delivered > '2024-01-10' ORDER BY delivered LIMIT 20000;

SELECT * FROM parcels WHERE insured AND billed > '2024-01-10' ORDER BY billed LIMIT 10000;
