-- A join casts a text for every row that reaches it. Only the rows of one kind hold a number.
CREATE TABLE authors (id int PRIMARY KEY, staff bool NOT NULL);
INSERT INTO authors SELECT i, i % 4 = 0 FROM generate_series(1, 5000) i;
CREATE TABLE settings (id int PRIMARY KEY, name text NOT NULL, value text NOT NULL);
INSERT INTO settings
SELECT i, CASE WHEN i % 100 = 0 THEN 'editor' WHEN i % 3 = 0 THEN 'author' ELSE 'theme' END,
       CASE WHEN i % 100 = 0 OR i % 3 = 0 THEN pg_temp.zipf(i, 1, 9000)::text ELSE 'dark' || i % 50 END
FROM generate_series(1, 20000) i;
VACUUM ANALYZE;
