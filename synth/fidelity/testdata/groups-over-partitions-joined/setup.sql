-- A group has rows in each partition, and is still joined only once.
CREATE TABLE players (id int PRIMARY KEY, banned bool NOT NULL, bio text);
CREATE TABLE scores (player int NOT NULL, season int NOT NULL, points int NOT NULL) PARTITION BY LIST (season);
CREATE TABLE scores_1 PARTITION OF scores FOR VALUES IN (1);
CREATE TABLE scores_2 PARTITION OF scores FOR VALUES IN (2);
INSERT INTO players SELECT i, i > 900 AND i % 3 > 0, repeat('x', 40) FROM generate_series(1, 6000) i;
INSERT INTO scores SELECT 1 + i % 1200, 1 + i / 1200 % 2, i % 97 FROM generate_series(1, 24000) i;
VACUUM ANALYZE;
