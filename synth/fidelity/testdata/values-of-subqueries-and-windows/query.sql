SELECT * FROM orders WHERE id IN (SELECT max(id) FROM orders GROUP BY customer HAVING min(total) < 900) AND void

SELECT * FROM customers c WHERE (SELECT bool_or(total > 800) FROM orders WHERE customer = c.id)

SELECT count(*) FROM (SELECT total, first_value(total) OVER (PARTITION BY customer ORDER BY id) AS first FROM orders) placed WHERE total > 10 * first

SELECT count(*) FROM (SELECT last_value(void) OVER (PARTITION BY customer ORDER BY id ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS lost FROM orders) placed WHERE lost

SELECT * FROM customers WHERE id = ANY (ARRAY(SELECT customer FROM orders WHERE total > 700)) AND region < 5
