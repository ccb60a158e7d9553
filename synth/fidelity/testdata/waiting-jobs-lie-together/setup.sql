-- test: buffers=2
-- A partial index holds few rows, which lie side by side: the letters that wait, and those that were returned in one week.
CREATE TABLE letters (id int PRIMARY KEY, due timestamp NOT NULL, posted timestamp, state text NOT NULL, body text NOT NULL);
INSERT INTO letters
SELECT i, t, CASE WHEN i <= 96000 THEN t + interval '1 min' END, CASE WHEN i BETWEEN 40001 AND 44000 THEN 'returned' ELSE 'fine' END, md5(i::text)
FROM generate_series(1, 100000) i, LATERAL (SELECT timestamp '2024-01-01' + i * interval '3 min' AS t) AS made;
CREATE INDEX ON letters (due) WHERE posted IS NULL;
CREATE INDEX ON letters (id) WHERE state = 'returned';
VACUUM ANALYZE;
