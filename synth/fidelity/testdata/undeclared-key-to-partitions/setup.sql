-- Both tables are partitioned by day, so the key has two columns. Payroll entries have the most postings, and only those have a cost centre.
CREATE TABLE entries (id int, day date, source text NOT NULL, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
CREATE TABLE postings (entry int, day date, line int, centre int, PRIMARY KEY (entry, day, line)) PARTITION BY RANGE (day);
CREATE TABLE entries_1 PARTITION OF entries FOR VALUES FROM ('2024-01-01') TO ('2024-07-01');
CREATE TABLE entries_2 PARTITION OF entries FOR VALUES FROM ('2024-07-01') TO ('2025-01-01');
CREATE TABLE postings_1 PARTITION OF postings FOR VALUES FROM ('2024-01-01') TO ('2024-07-01');
CREATE TABLE postings_2 PARTITION OF postings FOR VALUES FROM ('2024-07-01') TO ('2025-01-01');
INSERT INTO entries SELECT i, date '2024-01-01' + i / 120, CASE WHEN pg_temp.u(i, 1) < 0.15 THEN 'payroll' ELSE 'sales' END FROM generate_series(1, 43000) i;
INSERT INTO postings SELECT id, day, line, CASE source WHEN 'payroll' THEN id % 40 END
FROM entries, generate_series(1, CASE source WHEN 'payroll' THEN 8 ELSE 2 END) line ORDER BY 1, 3;
VACUUM ANALYZE;
