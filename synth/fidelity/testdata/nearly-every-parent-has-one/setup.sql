-- All but a few finished bookings were paid out once. Some were tried three times.
CREATE TABLE bookings (id int PRIMARY KEY, finished bool NOT NULL);
INSERT INTO bookings SELECT i, pg_temp.u(i, 1) < 0.85 FROM generate_series(1, 160000) i;
CREATE TABLE payouts AS SELECT id AS booking, attempt = tries AS paid
FROM bookings, LATERAL (SELECT CASE WHEN id % 40 = 0 THEN 3 ELSE 1 END AS tries) t, generate_series(1, tries) attempt WHERE finished AND id % 500 > 0;
VACUUM ANALYZE;
