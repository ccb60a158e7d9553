-- test: rows=2 buffers=2
-- A text column holds decimal numbers for one kind of test and words for the others. The query casts only the numbers.
-- A right copy runs without an error, and as many results pass.
SELECT setseed(0.14);
CREATE TABLE lab_results (id int PRIMARY KEY, specimen int NOT NULL, test text NOT NULL, result text NOT NULL);
INSERT INTO lab_results
SELECT i, i / 4, (ARRAY['glucose', 'culture', 'blood group', 'appearance'])[1 + i % 4],
       CASE i % 4 WHEN 0 THEN round((3 + 9 * random() ^ 3)::numeric, 2)::text
                  WHEN 1 THEN (ARRAY['negative', 'positive', 'mixed growth'])[1 + i % 3]
                  WHEN 2 THEN (ARRAY['A+', 'B+', 'O+', 'O-', 'AB+'])[1 + i % 5]
                  ELSE (ARRAY['clear', 'cloudy', 'turbid'])[1 + i % 3] END
FROM generate_series(1, 140000) i;
VACUUM ANALYZE;
