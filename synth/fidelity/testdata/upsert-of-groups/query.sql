INSERT INTO totals SELECT site, day, sum(amount) FROM readings JOIN meters ON id = meter_id WHERE day >= '2024-03-05' GROUP BY 1, 2
ON CONFLICT (site, day) DO UPDATE SET amount = excluded.amount;
