-- A join with the groups that a LIMIT kept, tiles of a partition, and an EXISTS over a join.
CREATE TABLE shops (id int PRIMARY KEY, open boolean NOT NULL);
CREATE TABLE sales (shop_id int NOT NULL REFERENCES shops, amount int NOT NULL);
CREATE TABLE reviews (id int PRIMARY KEY, shop_id int NOT NULL REFERENCES shops, stars int NOT NULL);
CREATE TABLE flags (review_id int NOT NULL REFERENCES reviews, upheld boolean NOT NULL);
INSERT INTO shops SELECT i, i % 5 > 0 FROM generate_series(1, 2000) i;
INSERT INTO sales SELECT pg_temp.zipf(i, 1, 2000), i % 90 FROM generate_series(1, 20000) i;
INSERT INTO reviews SELECT i, CASE WHEN i % 3 = 0 THEN 1 + i % 19 ELSE 1 + i % 2000 END, 1 + i % 5 FROM generate_series(1, 12000) i;
INSERT INTO flags SELECT i, i % 4 = 0 FROM generate_series(1, 12000) i WHERE i % 2000 < 900;
CREATE INDEX ON reviews (shop_id);
CREATE INDEX ON flags (review_id);
VACUUM ANALYZE;
