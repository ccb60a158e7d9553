-- test: met
-- A genus fixes its family, so there are 120 pairs where independent columns would give 1,400.
CREATE TABLE animals (id int PRIMARY KEY, family int NOT NULL, genus int NOT NULL);
INSERT INTO animals SELECT i, g % 12, g FROM generate_series(1, 6000) i, LATERAL (SELECT floor(120 * pg_temp.u(i, 1))::int g) x;
CREATE TABLE sightings (id int PRIMARY KEY, animal_id int NOT NULL REFERENCES animals);
INSERT INTO sightings SELECT i, 1 + floor(6000 * pg_temp.u(i, 2)) FROM generate_series(1, 100000) i;
VACUUM ANALYZE;
