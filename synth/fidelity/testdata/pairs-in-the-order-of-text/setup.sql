-- Each pair of an article's keywords is taken once, by their order as text. Some keywords go together.
CREATE TABLE keywords (article int NOT NULL, word text NOT NULL);
INSERT INTO keywords SELECT a, md5((floor(3000 * pg_temp.u(a, 1) ^ 2) + k)::text) FROM generate_series(1, 15000) a, generate_series(1, 3) k;
VACUUM ANALYZE;
