SELECT r.pay FROM ranked r JOIN workers w ON w.id = r.worker WHERE r.place < 100 AND r.pay > 5200 AND w.grade = 9;

SELECT source.total FROM (
  SELECT source.person, sum(source.amount) AS total FROM (SELECT gross AS amount, worker AS person FROM slips WHERE month < 6 OFFSET 0) source
  WHERE source.amount > 4500 GROUP BY 1 OFFSET 0
) source WHERE source.total > 20000;
