SELECT kind, net FROM (SELECT 'in' AS kind, amount - fee AS net FROM deposits UNION ALL SELECT 'out', -amount FROM refunds) moves GROUP BY kind, net;

SELECT m.total FROM (SELECT d.person AS who, 1 AS unused, d.amount AS total FROM deposits d JOIN refunds r ON r.deposit = d.id
  UNION ALL SELECT r.person AS who, 2 AS unused, r.amount AS total FROM refunds r JOIN deposits d ON r.deposit = d.id) m JOIN people p ON p.id = m.who WHERE p.staff;
