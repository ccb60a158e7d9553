SELECT count(a.id) FROM orders o LEFT JOIN accounts a ON a.id = o.account_id AND o.day < a.closed;

SELECT o.id FROM orders o LEFT JOIN (SELECT order_id, sum(amount) AS refunded FROM refunds GROUP BY order_id) r ON r.order_id = o.id WHERE o.total - coalesce(r.refunded, 0) > 15;

SELECT week, count(o.id) FROM generate_series(0, 280, 7) week LEFT JOIN orders o ON o.day >= week AND o.day < week + 2 AND o.total = 21 GROUP BY week;
