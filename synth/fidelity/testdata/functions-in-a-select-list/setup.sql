-- Rows that functions make in a select list: a series between two columns, and an array's elements.
CREATE TABLE stays (id int PRIMARY KEY, kind int NOT NULL, first_night int NOT NULL, last_night int NOT NULL, extras int[] NOT NULL);
INSERT INTO stays SELECT i, i % 10, i % 300, i % 300 + CASE WHEN i % 10 = 0 THEN 20 + i % 7 ELSE i % 3 END,
  CASE WHEN i % 10 = 1 THEN ARRAY[i % 7, 7 + i % 9, 20 + i % 11] ELSE ARRAY[i % 13] END
FROM generate_series(1, 20000) i;
VACUUM ANALYZE;
