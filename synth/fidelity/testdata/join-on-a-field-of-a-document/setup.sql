-- test: redacted
-- More keys than the server is asked to match one by one.
CREATE TABLE invoices (number text PRIMARY KEY, paid bool NOT NULL);
INSERT INTO invoices SELECT 'IN' || lpad(i::text, 6, '0'), i % 2 = 0 FROM generate_series(1, 12000) i;
CREATE TABLE notices (id int PRIMARY KEY, body jsonb NOT NULL);
INSERT INTO notices SELECT i, jsonb_build_object('about', jsonb_build_object('invoice', 'IN' || lpad((1 + i % 15000)::text, 6, '0')), 'try', i / 15000) FROM generate_series(1, 30000) i;
VACUUM ANALYZE;
