SELECT i.number, count(*) FROM notices n JOIN invoices i ON i.number = n.body #>> '{about,invoice}' WHERE NOT i.paid GROUP BY 1;
