SELECT * FROM tickets WHERE open ORDER BY urgency, rank LIMIT 20;

SELECT t.* FROM tickets t JOIN teams ON teams.id = t.team_id WHERE large ORDER BY urgency, t.id LIMIT 25;

SELECT * FROM tickets WHERE rank < 60000 ORDER BY due DESC, id LIMIT 50;

SELECT t.id, next.id FROM teams t, LATERAL (SELECT id FROM tickets WHERE team_id = t.id AND urgency < 12 AND open ORDER BY due, id LIMIT 1) next;

SELECT due, team_id FROM (SELECT due, team_id, count(*) AS tickets FROM tickets WHERE rank < 90000 GROUP BY 1, 2 ORDER BY 1, 2) days ORDER BY due, tickets LIMIT 100;
