SELECT a.id, p.id FROM authors a, LATERAL (SELECT id FROM posts WHERE author_id = a.id AND NOT hidden ORDER BY written DESC LIMIT 3) p WHERE a.plan = 1;

SELECT a.id, p.id FROM authors a, LATERAL (SELECT id, score FROM posts WHERE author_id = a.id ORDER BY written DESC LIMIT 5) p WHERE a.plan = 2 AND p.score > 60;

SELECT id FROM authors a WHERE plan = 3 AND (SELECT hidden FROM posts WHERE author_id = a.id ORDER BY written DESC LIMIT 1 OFFSET 1);

SELECT count(*) FROM (SELECT id FROM posts ORDER BY written DESC LIMIT 200 OFFSET 400) page JOIN replies ON post_id = page.id;
