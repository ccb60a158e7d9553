-- A parcel's code begins with its depot's, and a path's second part names its site.
CREATE TABLE depots (code text PRIMARY KEY, open bool NOT NULL);
INSERT INTO depots SELECT upper(substr(md5(i::text), 1, 6)), i % 3 = 0 FROM generate_series(1, 900) i;
CREATE TABLE parcels (id int PRIMARY KEY, code text NOT NULL, path text NOT NULL);
INSERT INTO parcels
SELECT i, upper(substr(md5((1 + i % 1200)::text), 1, 6)) || '-' || i, 'eu/' || upper(substr(md5((1 + i % 700)::text), 1, 6)) || '/' || i
FROM generate_series(1, 30000) i;
VACUUM ANALYZE;
