package main

import (
	"fmt"
	"os"
	"path/filepath"
)

const (
	rowsPerTable = 300
	// childrenPerTable is how many tables refer to each of the first ones.
	childrenPerTable = 8
	// leastTables leaves the partitioned table some partitions.
	leastTables = 20
	// leastQueries gives each of the two captures one.
	leastQueries = 2
)

// size describes a workload. A tenth of its tables are a partitioned table and its partitions.
type size struct{ tables, queries int }

func (s size) String() string { return fmt.Sprintf("%d tables, %d queries", s.tables, s.queries) }

func (s size) partitions() int { return s.tables/10 - 1 }
func (s size) plain() int      { return s.tables - s.tables/10 }

func parentOf(table int) int { return max(table-1, 0) / childrenPerTable }

// setup returns a script that builds the database. It commits each table, since the server's locks would not do for all at once.
func (s size) setup() string {
	return fmt.Sprintf(`DO $do$ BEGIN
	PERFORM setseed(0);
	FOR i IN 0..%[1]d - 1 LOOP
		EXECUTE format($$
			CREATE TABLE t%%1$s (id serial PRIMARY KEY, parent_id int NOT NULL, state text NOT NULL, amount int, note text);
			CREATE INDEX ON t%%1$s (parent_id);
			CREATE INDEX ON t%%1$s (state, amount);
			INSERT INTO t%%1$s (parent_id, state, amount, note)
			SELECT 1 + floor(random() ^ 2 * %[3]d), 'state ' || floor(random() ^ 2 * 8), random() * 1000, left(md5(random()::text), 12)
			FROM generate_series(1, %[3]d);
			ALTER TABLE t%%1$s ADD FOREIGN KEY (parent_id) REFERENCES t%%2$s$$, i, greatest(i - 1, 0) / %[4]d);
		COMMIT;
	END LOOP;
	CREATE TABLE events (id int, day int, owner_id int NOT NULL REFERENCES t0, amount int, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
	CREATE INDEX ON events (owner_id);
	FOR i IN 0..%[2]d - 1 LOOP
		EXECUTE format($$
			CREATE TABLE events_%%1$s PARTITION OF events FOR VALUES FROM (%%1$s0) TO (%%2$s0);
			INSERT INTO events_%%1$s SELECT %%1$s * %[3]d + n, %%1$s0 + n %%%% 10, 1 + floor(random() * %[3]d), random() * 1000
			FROM generate_series(1, %[3]d) n$$, i, i + 1);
		COMMIT;
	END LOOP;
END $do$`, s.plain(), s.partitions(), rowsPerTable, childrenPerTable)
}

// query returns the i-th query. The queries are spread over the tables, and no two have the same constants.
func (s size) query(i int) string {
	table, amount := 1+i*37%(s.plain()-1), 100+i*101%800
	switch {
	case i%100 == 9:
		day := i / 100 % s.partitions() * 10
		return fmt.Sprintf("SELECT count(*) FROM events WHERE day BETWEEN %d AND %d AND amount < %d", day, day+14, amount)
	case i%3 == 0:
		return fmt.Sprintf("SELECT * FROM t%d WHERE state = 'state %d' AND amount > %d", table, i%7, amount)
	case i%3 == 1:
		return fmt.Sprintf("SELECT c.id, p.note FROM t%d c JOIN t%d p ON p.id = c.parent_id WHERE c.amount < %d AND p.state = 'state %d'",
			table, parentOf(table), amount, i%7)
	}
	return fmt.Sprintf("SELECT state, sum(amount) FROM t%d WHERE amount < %d GROUP BY state ORDER BY 2", table, amount)
}

// writeQueries writes each query to a file in dir, and returns the files.
func (s size) writeQueries(dir string) ([]string, error) {
	files := make([]string, s.queries)
	for i := range files {
		files[i] = filepath.Join(dir, fmt.Sprintf("q%04d.sql", i))
		if err := os.WriteFile(files[i], []byte(s.query(i)), 0o600); err != nil {
			return nil, err
		}
	}
	return files, nil
}
