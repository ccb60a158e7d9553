SELECT sum(amount) FROM sales s JOIN prices p ON p.product = s.product AND s.day >= p.since AND s.day < p.until;

SELECT s.id FROM sales s WHERE s.id < 5000 AND NOT EXISTS (SELECT FROM prices p WHERE p.product = s.product AND s.day >= p.since AND s.day < p.until + 0 AND amount > 5);
