SELECT m.id, (SELECT sum(bytes) FROM uploads WHERE member = m.id AND m.plan = 'paid') FROM members m WHERE country = 3;

SELECT m.id, largest.bytes FROM members m
LEFT JOIN LATERAL (SELECT bytes FROM uploads WHERE member = m.id AND m.plan = 'free' ORDER BY bytes DESC LIMIT 2) largest ON true WHERE country = 3 AND m.id < 6000;
