SELECT count(*) FROM (SELECT shop_id FROM sales GROUP BY shop_id ORDER BY sum(amount) DESC LIMIT 10) top JOIN reviews USING (shop_id);

SELECT count(*) FROM (SELECT stars, ntile(3) OVER (PARTITION BY shop_id ORDER BY id) AS third FROM reviews WHERE shop_id > 100) tiles WHERE third = 3 AND stars = 5;

SET enable_hashjoin = off; SET enable_mergejoin = off;
SELECT id FROM shops s WHERE open OR EXISTS (SELECT FROM reviews r JOIN flags f ON f.review_id = r.id WHERE r.shop_id = s.id AND r.id > s.id AND f.upheld);
