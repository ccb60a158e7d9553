SELECT f.topic, (SELECT count(*) FROM posts p WHERE p.topic = f.topic AND p.id > f.seen) FROM follows f WHERE f.reader = 9;
