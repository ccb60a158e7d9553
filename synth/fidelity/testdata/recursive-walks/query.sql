WITH RECURSIVE team AS (SELECT id FROM staff WHERE id = 3 UNION ALL SELECT s.id FROM team t JOIN staff s ON s.boss_id = t.id WHERE s.active)
SELECT count(*) FROM team;

WITH RECURSIVE thread AS (SELECT id FROM replies WHERE answers IS NULL AND topic = 7 UNION ALL SELECT r.id FROM replies r JOIN thread t ON r.answers = t.id)
SELECT count(*) FROM thread;

WITH RECURSIVE chain AS (SELECT boss_id FROM staff WHERE id = 19000 UNION ALL SELECT s.boss_id FROM chain c JOIN staff s ON s.id = c.boss_id)
SELECT count(*) FROM chain;
