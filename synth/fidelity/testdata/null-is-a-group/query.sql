SELECT queue, agent FROM calls GROUP BY queue, agent HAVING count(*) > 20;
