SELECT id FROM events e WHERE open AND EXISTS (SELECT FROM tags t WHERE t.event = e.id AND name = 'service' AND value = 'service7')
  AND EXISTS (SELECT FROM tags t WHERE t.event = e.id AND name = 'scope' AND value = 'scope1')

SELECT id FROM events e WHERE id < 3000 AND EXISTS (SELECT FROM tags t WHERE t.event = e.id GROUP BY left(name, 1) HAVING count(*) FILTER (WHERE value LIKE '%2') > 1)
