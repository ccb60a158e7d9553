-- test: rows=2 buffers=2
-- The filter is a PL/pgSQL function of two columns that go together, so few rows pass. With the columns shuffled, many do.
-- A right copy keeps as few rows.
SELECT setseed(0.32);
CREATE FUNCTION body_mass_index(kilos real, cm real) RETURNS real LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN kilos / (cm / 100) ^ 2;
END $$;
CREATE TABLE checkups (id int PRIMARY KEY, school int NOT NULL, kilos real NOT NULL, cm real NOT NULL);
INSERT INTO checkups SELECT i, i % 60, round(((cm / 100) ^ 2 * (15 + 7 * random() + CASE WHEN i % 100 = 0 THEN 15 ELSE 0 END))::numeric, 1), round(cm)
FROM (SELECT i, 100 + random() * 85 AS cm FROM generate_series(1, 80000) i) s;
VACUUM ANALYZE;
