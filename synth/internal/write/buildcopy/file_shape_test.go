package buildcopy_test

import (
	"bytes"
	"math"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
)

func TestBloat(t *testing.T) {
	original := production(t, `
		CREATE TABLE half (id int PRIMARY KEY, kind int, note text); CREATE INDEX ON half (kind);
		CREATE TABLE thin (LIKE half INCLUDING ALL);
		CREATE TABLE scattered (LIKE half INCLUDING ALL);
		CREATE TABLE emptied (LIKE half INCLUDING ALL, CHECK (kind IS NOT NULL)) WITH (vacuum_truncate = off);
		INSERT INTO half SELECT g, g % 5, repeat('x', g % 90) FROM generate_series(1, 30000) g;
		INSERT INTO thin TABLE half; INSERT INTO scattered TABLE half; INSERT INTO emptied TABLE half;
		DELETE FROM half WHERE id % 2 = 1; DELETE FROM thin WHERE id % 40 <> 0; DELETE FROM scattered WHERE id % 500 <> 0; DELETE FROM emptied`,
		`VACUUM ANALYZE`)
	w := capturetest.Workload(t, original, `SELECT * FROM half WHERE id < 900`, `SELECT * FROM thin WHERE kind = 0`, `TABLE scattered`, `TABLE emptied`)
	url := mirror(t, original, w)
	copytest.Same(t, original, url, copytest.Lengths, copytest.Figures, copytest.Definitions)
	reproduces(t, open(t, replay.Location{URL: url}), w)
	for _, table := range []string{"half", "thin", "scattered"} {
		for _, measure := range []string{"count(DISTINCT page)", "avg(page)"} {
			query := "SELECT " + measure + "::float8 FROM (SELECT (ctid::text::point)[0] AS page FROM " + table + ") p"
			if want, got := pgtest.Value[float64](t, original, query), pgtest.Value[float64](t, url, query); math.Abs(got-want) > 0.15*want {
				t.Errorf("%s of %s: %.0f in production, %.0f in the copy", measure, table, want, got)
			}
		}
	}
}

func TestHeapFetches(t *testing.T) {
	original := production(t, `
		CREATE TABLE clean (id int PRIMARY KEY, n int); INSERT INTO clean SELECT g, g FROM generate_series(1, 20000) g;
		CREATE TABLE touched (LIKE clean INCLUDING ALL); INSERT INTO touched TABLE clean;
		CREATE TABLE grown (LIKE clean INCLUDING ALL); INSERT INTO grown SELECT * FROM clean WHERE id <= 12000`,
		`VACUUM ANALYZE`,
		`BEGIN; DELETE FROM touched WHERE id % 700 = 0; ROLLBACK`, `INSERT INTO grown SELECT * FROM clean WHERE id > 12000`, `ANALYZE grown`)
	const force = "SET enable_seqscan = off; SET enable_bitmapscan = off; "
	w := capturetest.Workload(t, original, force+`SELECT count(id) FROM clean`, force+`SELECT count(id) FROM touched`)
	url := mirror(t, original, w)
	fetches := func(url, table string) (total float64) {
		conn := pgtest.Connect(t, url)
		_, err := conn.Exec(t.Context(), force)
		must(t, err)
		var text []byte
		must(t, conn.QueryRow(t.Context(), "EXPLAIN (ANALYZE, FORMAT JSON) SELECT count(id) FROM "+table).Scan(&text))
		parse(t, text).Walk(func(n *plan.Node) { total += n.HeapFetches })
		return total
	}
	check := func(when string) {
		// No plan was captured for grown, so its relallvisible decides.
		for table, least := range map[string]float64{"clean": 0, "touched": 5000, "grown": 7000} {
			if want, got := fetches(original, table), fetches(url, table); want < least || math.Abs(got-want) > 0.06*want {
				t.Errorf("%s, %s has %.0f heap fetches in production and %.0f in the copy", when, table, want, got)
			}
		}
	}
	check("after the build")
	pgtest.Exec(t, url, "VACUUM")
	must(t, open(t, replay.Location{URL: url}).Restore(t.Context()))
	check("after VACUUM and restore")
}

func TestWiderRowsKeepTheEstimate(t *testing.T) {
	original := production(t, `CREATE TABLE t AS SELECT g AS id, 'x' AS note FROM generate_series(1, 10000) g; CREATE INDEX ON t (id, note)`, `VACUUM ANALYZE t`)
	job, rows := copytest.Job(t, original, capturetest.Workload(t, original))
	for i, line := range rows["t"].Lines {
		rows["t"].Lines[i] = bytes.Replace(line, []byte("x"), bytes.Repeat([]byte("x"), 60), 1)
	}
	url, record := build(t, job)
	wantWarning(t, record, "table public.t has", "index public.t_id_note_idx has")
	if got := parse(t, explain(t, url, "", "TABLE t")).EstimatedRows; got != 10000 {
		t.Errorf("the planner expects %.0f rows", got)
	}
}

func TestSlightlyLargerIndexIsPackedTighter(t *testing.T) {
	original := production(t, `CREATE TABLE t AS SELECT g AS id, repeat('x', 200) AS filler, repeat('k', 90) || g AS key FROM generate_series(10000, 19999) g;
		CREATE INDEX ON t (key)`, `VACUUM ANALYZE t`)
	job, rows := copytest.Job(t, original, capturetest.Workload(t, original))
	for i, line := range rows["t"].Lines {
		rows["t"].Lines[i] = bytes.Replace(line, []byte("xxxxxxxx\t"), []byte("\tkkkkkkkk"), 1)
	}
	url, _ := build(t, job)
	copytest.Same(t, original, url, copytest.Lengths, copytest.Definitions)
}

func TestStaleStatisticsStayStale(t *testing.T) {
	original := production(t, `CREATE TABLE t AS SELECT g % 10 AS batch FROM generate_series(1, 2000) g`, `VACUUM ANALYZE t`,
		`INSERT INTO t SELECT 99 FROM generate_series(1, 9000)`)
	w := capturetest.Workload(t, original, `SELECT * FROM t WHERE batch = 99`, `TABLE t`)
	reproduces(t, open(t, replay.Location{URL: mirror(t, original, w)}), w)
}

// The filler that lengthens this index has longer keys than its rows, so all at once it would not fit under one root.
func TestFillerAddsNoLevelToAnIndex(t *testing.T) {
	original := production(t, `CREATE TABLE t (a int, b int, PRIMARY KEY (a, b));
		INSERT INTO t SELECT a, b FROM generate_series(1, 7) b, generate_series(1, 14600) a ORDER BY b, a % 12, a`, `VACUUM ANALYZE`)
	w := capturetest.Workload(t, original, `SELECT * FROM t WHERE a = 3 AND b = 2`)
	url := mirror(t, original, w)
	copytest.Same(t, original, url, copytest.Lengths)
	samePlan(t, original, url, w.Queries[0].SQL)
}

// These indexes grew by inserts until their roots were nearly full. Built afresh, each would have a level more.
func TestIndexHeights(t *testing.T) {
	original := production(t, `
		CREATE TABLE tiny (id int8 PRIMARY KEY); INSERT INTO tiny SELECT generate_series(1, 400);
		CREATE TABLE t (ascending text PRIMARY KEY); INSERT INTO t SELECT repeat('k', 90) || g FROM generate_series(10000, 14500) g;
		CREATE TABLE u (random text PRIMARY KEY); INSERT INTO u SELECT repeat('k', 85) || left(md5(g::text), 10) FROM generate_series(1, 3200) g`, `VACUUM ANALYZE`)
	w := capturetest.Workload(t, original, `SELECT * FROM tiny WHERE id = 3`, `SELECT * FROM t WHERE ascending = 'x'`)
	url := mirror(t, original, w)
	copytest.Same(t, original, url, copytest.Lengths)
	reproduces(t, open(t, replay.Location{URL: url}), w)
	const uncaptured = `SELECT * FROM u WHERE random = 'x'`
	samePlan(t, original, url, uncaptured)

	pgtest.Exec(t, original, `REINDEX TABLE t`, `ALTER INDEX u_pkey SET (fillfactor = 70)`, `REINDEX TABLE u`)
	for _, sql := range []string{w.Queries[1].SQL, uncaptured} {
		if parse(t, explain(t, original, "", sql)).StartupCost < parse(t, explain(t, url, "", sql)).StartupCost+0.1 {
			t.Errorf("a build adds no level for %s, so this test shows nothing", sql)
		}
	}
}
