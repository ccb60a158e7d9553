-- test: rows=2 buffers=2
-- Two hashed IN subqueries use the same alias as each other and as the outer query, as generated SQL does.
-- A right copy keeps as few guests.
SELECT setseed(0.26);
CREATE TABLE guests (id int PRIMARY KEY, country int NOT NULL);
CREATE TABLE stays (id int PRIMARY KEY, guest_id int NOT NULL REFERENCES guests, nights int NOT NULL);
CREATE TABLE complaints (id int PRIMARY KEY, guest_id int NOT NULL REFERENCES guests, refund int NOT NULL);
INSERT INTO guests SELECT i, i % 40 FROM generate_series(1, 40000) i;
INSERT INTO stays SELECT i, g, CASE WHEN g % 40 = 0 THEN 20 + i % 10 ELSE 1 + i % 7 END
FROM (SELECT i, CASE WHEN i % 4 = 0 THEN 40 * (1 + floor(random() * 1000)::int) ELSE 1 + floor(random() * 40000)::int END AS g FROM generate_series(1, 60000) i) s;
INSERT INTO complaints SELECT i, g, CASE WHEN g % 40 = 0 THEN 100 + i % 300 ELSE 0 END
FROM (SELECT i, CASE WHEN i % 2 = 0 THEN 40 * (1 + floor(random() * 1000)::int) ELSE 1 + floor(random() * 40000)::int END AS g FROM generate_series(1, 20000) i) s;
VACUUM ANALYZE;
