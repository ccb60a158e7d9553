SELECT s.id, (SELECT count(*) FROM sales WHERE store = s.id AND campaign = 60) FROM stores s;
