package buildcopy_test

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
)

// drifting makes a table whose statistics are stale and whose files are bloated, so that any maintenance shows.
func drifting(t *testing.T) string {
	return production(t, `
		CREATE TABLE t (id int PRIMARY KEY, a int, b int, email text); CREATE STATISTICS s ON a, b FROM t;
		INSERT INTO t SELECT g, g % 20, g % 20, 'User' || g FROM generate_series(1, 20000) g; DELETE FROM t WHERE id % 3 = 0`,
		`VACUUM ANALYZE t`, `INSERT INTO t SELECT g, 99, 0, 'Late' FROM generate_series(20001, 29000) g`)
}

func TestRestoreAfterMaintenance(t *testing.T) {
	original := drifting(t)
	w := capturetest.Workload(t, original, `SELECT * FROM t WHERE a = 99`, `SELECT * FROM t WHERE a = 2 AND b = 2`, `SELECT * FROM t WHERE id < 500`)
	url := mirror(t, original, w)
	replica := open(t, replay.Location{URL: url})
	drift := func() string {
		report, err := replica.Inspect(t.Context())
		must(t, err)
		return strings.Join(report.Drift, "; ")
	}
	if found := drift(); found != "" {
		t.Fatalf("a new copy has drifted: %s", found)
	}
	for sql, symptom := range map[string]string{
		`ANALYZE`:              "statistics of public.t",
		`VACUUM t`:             "pg_class",
		`VACUUM FULL t`:        "pages, not",
		`REINDEX INDEX t_pkey`: "index public.t_pkey has",
		`DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET random_page_cost = 9', current_database()); END $$`: "settings",
	} {
		pgtest.Exec(t, url, sql)
		if found := drift(); !strings.Contains(found, symptom) {
			t.Errorf("after %s the drift is %q", sql, found)
		}
		must(t, replica.Restore(t.Context()))
		if found := drift(); found != "" {
			t.Errorf("after %s and restore: %s", sql, found)
		}
		copytest.Same(t, original, url, copytest.Figures, copytest.Lengths, copytest.Statistics)
		reproduces(t, replica, w)
	}
}

func TestNewIndexWorksAsOnTheOriginal(t *testing.T) {
	original := production(t, `CREATE TABLE t AS SELECT g AS id, 'User' || g % 5000 AS email FROM generate_series(1, 20000) g`, `VACUUM ANALYZE t`)
	const query, index = `SELECT * FROM t WHERE lower(email) = 'user7'`, `CREATE INDEX fix ON t (lower(email))`
	w := capturetest.Workload(t, original, query)
	url := mirror(t, original, w)
	pgtest.Exec(t, original, index, `ANALYZE t`)
	replica := open(t, replay.Location{URL: url})

	must(t, replica.Try(t.Context(), []string{index}, func() error {
		samePlan(t, original, url, query)
		return nil
	}))
	reproduces(t, replica, w)

	pgtest.Exec(t, url, index)
	must(t, replica.Restore(t.Context()))
	samePlan(t, original, url, query)
	report, err := replica.Inspect(t.Context())
	must(t, err)
	if len(report.Drift) != 0 || len(report.Added) != 1 {
		t.Errorf("after restore: %+v", report)
	}
}

func TestScaledCopyKeepsProductionsPlans(t *testing.T) {
	original := production(t, `CREATE TABLE t AS SELECT g AS id, g * 7919 % 100000 AS key, g % 50 AS kind FROM generate_series(1, 100000) g;
		ALTER TABLE t ADD PRIMARY KEY (id) WITH (fillfactor = 50)`, `VACUUM ANALYZE t`) // three levels, where a tenth of it has two
	w := capturetest.Workload(t, original, `SELECT * FROM t WHERE id BETWEEN 2000 AND 5000`, `SELECT kind, count(*) FROM t GROUP BY 1`)
	job, rows := copytest.Job(t, original, w)
	table := rows["t"]
	table.Lines, job.Sizes[table.Table.Name], job.Scale = table.Lines[:10000], 10000, 0.1

	server := buildPrivate(t, job)
	url := server.URL(localpg.CopyDatabase)
	check := func() {
		t.Helper()
		copytest.Same(t, original, url, copytest.Lengths, copytest.Figures)
		for _, query := range w.Queries {
			samePlan(t, original, url, query.SQL)
		}
	}
	check()
	info, err := os.Stat(filepath.Join(server.DataDir(), pgtest.Value[string](t, url, `SELECT pg_relation_filepath('t')`)))
	must(t, err)
	if used := info.Sys().(*syscall.Stat_t).Blocks * 512; used > info.Size()/5 {
		t.Errorf("the table takes %d bytes of disk for a length of %d", used, info.Size())
	}

	replica := open(t, replay.Location{Dir: server.Dir})
	pgtest.Exec(t, url, `VACUUM (TRUNCATE) t`)
	must(t, replica.Restore(t.Context()))
	check()

	const index, size = `CREATE INDEX fix ON t (key) WHERE kind < 25`, `SELECT ARRAY[pg_relation_size(oid), reltuples]::float8[] FROM pg_class WHERE relname = 'fix'`
	pgtest.Exec(t, original, index)
	pgtest.Exec(t, url, index)
	for range 2 { // a second restore must not scale it again
		must(t, replica.Restore(t.Context()))
		want, got := pgtest.Value[[]float64](t, original, size), pgtest.Value[[]float64](t, url, size)
		if math.Abs(got[0]-want[0]) > 0.12*want[0] || got[1] != want[1] {
			t.Errorf("the new index has size and rows %v; in production %v", got, want)
		}
		pgtest.Exec(t, url, `VACUUM t`)
	}
}

func TestHolesSpanSegmentFiles(t *testing.T) {
	original := production(t, `CREATE TABLE t AS SELECT 1 AS n`, `VACUUM ANALYZE t`)
	job, _ := copytest.Job(t, original, capturetest.Workload(t, original))
	const pages = 300000 // over 2 GiB
	table := job.Workload.Catalog.Tables[0]
	table.Size.Pages, table.Size.RelAllVisible, job.FullSizes[table.Name] = pages, pages, pages
	url := buildPrivate(t, job).URL(localpg.CopyDatabase)
	if got := pgtest.Value[int](t, url, `SELECT pg_relation_size('t') / 8192 + (SELECT count(*) FROM t WHERE ctid = '(299999,1)')`); got != pages {
		t.Errorf("the table has %d pages", got)
	}
}

func buildPrivate(t *testing.T, job *buildcopy.Job) *localpg.Server {
	t.Helper()
	server, err := localpg.Temporary(t.Context(), localpg.Options{Bin: pgtest.Bin()})
	must(t, err)
	t.Cleanup(func() { must(t, server.Remove()) })
	_, err = server.CreateDatabase(t.Context(), localpg.CopyDatabase, job.Workload.Catalog.Database)
	must(t, err)
	db, err := copydb.ConnectServer(t.Context(), server, testLog(t))
	must(t, err)
	_, err = job.Build(t.Context(), db)
	db.Close()
	must(t, err)
	return server
}
