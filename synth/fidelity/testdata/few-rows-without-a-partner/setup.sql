-- Nearly every shipped parcel has one label, which ANALYZE's count of distinct values understates. No key says so.
-- test: rows=1.5
CREATE TABLE parcels (id int PRIMARY KEY, shipped bool NOT NULL);
CREATE TABLE labels (id serial PRIMARY KEY, parcel_id int NOT NULL, voided bool NOT NULL);
INSERT INTO parcels SELECT i, pg_temp.u(i, 1) < 0.8 FROM generate_series(1, 100000) i;
INSERT INTO labels (parcel_id, voided) SELECT id, reprint > 1 FROM parcels, generate_series(1, CASE WHEN id % 50 = 0 THEN 3 ELSE 1 END) reprint
WHERE shipped AND pg_temp.u(id, 2) > 0.005 ORDER BY id;
ALTER TABLE labels ALTER parcel_id SET (n_distinct = -0.85);
VACUUM ANALYZE;
