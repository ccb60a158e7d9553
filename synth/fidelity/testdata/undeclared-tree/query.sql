WITH RECURSIVE below AS (
  SELECT id, pay FROM staff WHERE id = 3
  UNION ALL
  SELECT s.id, s.pay FROM below b JOIN staff s ON s.manager_id = b.id
)
SELECT count(*), sum(pay) FROM below;
