SELECT count(*) FROM agents a WHERE a.id NOT IN (SELECT c.agent_id FROM calls c WHERE c.seconds > 700);

SELECT c1_0.id FROM calls c1_0 WHERE c1_0.seconds > 1000 AND (SELECT count(*) FROM notes n1_0 WHERE n1_0.call_id = c1_0.id AND n1_0.stars > 2) > 1;

SELECT a1_0.team, count(*) FROM calls c1_0 JOIN agents a1_0 ON a1_0.id = c1_0.agent_id WHERE c1_0.seconds > 900 AND a1_0.team < 3 GROUP BY 1;
