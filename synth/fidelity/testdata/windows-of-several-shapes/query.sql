SELECT id FROM (
  SELECT id, amount, row_number() OVER (PARTITION BY clerk ORDER BY day, id) AS nth, sum(amount) OVER (PARTITION BY shop, clerk) AS total FROM sales
) s WHERE total > 30000 AND amount > 100;

SELECT id FROM (
  SELECT id, avg(amount) OVER (PARTITION BY clerk) AS usual, amount, rank() OVER (ORDER BY day) AS place FROM sales
) s WHERE amount > 3 * usual;
