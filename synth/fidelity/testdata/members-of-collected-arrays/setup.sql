-- A recipe's ingredients go together, which the statistics do not show.
CREATE TABLE ingredients (recipe int NOT NULL, name text NOT NULL, optional bool NOT NULL);
INSERT INTO ingredients SELECT r, name, pg_temp.u(r * 10 + place, 2) < 0.2
FROM generate_series(1, 6000) r, unnest('{flour,egg,sugar,rice,soy,ginger}'::text[]) WITH ORDINALITY listed(name, place)
WHERE pg_temp.u(r * 10 + place, 1) < CASE WHEN (r % 2 = 0) = (place <= 3) THEN 0.9 ELSE 0.05 END;
VACUUM ANALYZE;
