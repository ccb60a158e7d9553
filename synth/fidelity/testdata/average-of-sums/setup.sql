-- test: rows=2 buffers=2
-- A filter compares each household's total with the average of such totals in its district.
-- A few households use far more than the rest. A right copy lets as few of them through.
SELECT setseed(0.11);
CREATE TABLE households (id int PRIMARY KEY, district_id int NOT NULL, name text NOT NULL);
CREATE TABLE readings (id int PRIMARY KEY, household_id int NOT NULL, district_id int NOT NULL, litres int NOT NULL);
INSERT INTO households SELECT i, i % 20, 'household ' || i FROM generate_series(1, 8000) i;
INSERT INTO readings
SELECT i, h, h % 20, CASE WHEN h % 11 = 0 THEN 600 + random() * 400 ELSE 50 + random() * 200 END
FROM (SELECT i, 1 + i % 8000 AS h FROM generate_series(1, 96000) i) s;
VACUUM ANALYZE;
