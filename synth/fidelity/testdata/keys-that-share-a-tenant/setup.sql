-- Each key begins with the tenant, and one holds most of its combinations. Open jobs lie together, and a tenant's do not.
-- test: buffers=1.5
CREATE TABLE rooms (tenant int, id int, PRIMARY KEY (tenant, id));
CREATE TABLE tools (tenant int, id int, PRIMARY KEY (tenant, id));
CREATE TABLE shelves (tenant int, room int, tool int, pieces int NOT NULL, PRIMARY KEY (tenant, room, tool),
  FOREIGN KEY (tenant, room) REFERENCES rooms, FOREIGN KEY (tenant, tool) REFERENCES tools);
CREATE TABLE jobs (tenant int, id int, open boolean NOT NULL, note text NOT NULL, PRIMARY KEY (tenant, id));
INSERT INTO rooms SELECT 1 + i % 20, i FROM generate_series(1, 80) i;
INSERT INTO tools SELECT pg_temp.zipf(i, 1, 20), i FROM generate_series(1, 6000) i;
INSERT INTO shelves SELECT tenant, r.id, t.id, t.id % 50 FROM tools t JOIN rooms r USING (tenant) WHERE pg_temp.u(t.id * 100 + r.id, 2) < 0.9 ORDER BY t.id, r.id;
INSERT INTO jobs SELECT 1 + floor(pg_temp.u(i, 3) * 20), i, i > 57000, md5(i::text) FROM generate_series(1, 60000) i;
CREATE INDEX ON jobs (tenant, open);
VACUUM ANALYZE;
