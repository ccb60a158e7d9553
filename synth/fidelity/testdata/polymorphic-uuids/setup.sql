-- One column holds the keys of two large tables, which have none in common.
CREATE TABLE users (id uuid PRIMARY KEY, active bool NOT NULL);
INSERT INTO users SELECT md5('u' || i)::uuid, i % 3 = 0 FROM generate_series(1, 25000) i;
CREATE TABLE pages (id uuid PRIMARY KEY, live bool NOT NULL);
INSERT INTO pages SELECT md5('p' || i)::uuid, i % 2 = 0 FROM generate_series(1, 40000) i;
CREATE TABLE labels (kind text, owner uuid, name text, PRIMARY KEY (kind, owner, name));
INSERT INTO labels SELECT 'user', id, 'team' FROM users UNION ALL SELECT 'page', id, name FROM pages, unnest(ARRAY['state', 'language']) name;
VACUUM ANALYZE;
