SELECT p.* FROM unnest(ARRAY[1, 2, 3, 4, 5, 6, 7, 8]) wanted(id),
  LATERAL (SELECT * FROM posts WHERE channel = wanted.id AND pinned ORDER BY id + 0 DESC LIMIT 10) p ORDER BY p.id DESC LIMIT 50;

SELECT * FROM (SELECT * FROM posts ORDER BY id DESC LIMIT 3000) posts WHERE pinned AND channel < 20 ORDER BY channel LIMIT 100;

SELECT wanted.id, days.* FROM unnest(ARRAY[11, 12, 13, 14, 15, 16]) wanted(id),
  LATERAL (SELECT id / 1000, count(*) FROM posts WHERE channel = wanted.id GROUP BY 1 LIMIT 60) days;
