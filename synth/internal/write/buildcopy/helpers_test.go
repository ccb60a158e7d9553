package buildcopy_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testLog(t *testing.T) *slog.Logger {
	return slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
}

// production returns a new database in which the scripts have run.
func production(t *testing.T, scripts ...string) string {
	t.Helper()
	url := pgtest.Database(t)
	pgtest.Exec(t, url, scripts...)
	return url
}

func buildAt(t *testing.T, job *buildcopy.Job, url string) (*copydb.Record, error) {
	t.Helper()
	return buildUntil(t.Context(), t, job, url)
}

func buildUntil(ctx context.Context, t *testing.T, job *buildcopy.Job, url string) (*copydb.Record, error) {
	t.Helper()
	db, err := copydb.Connect(ctx, url, testLog(t))
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return job.Build(ctx, db)
}

// build builds the job's copy in a new database.
func build(t *testing.T, job *buildcopy.Job) (string, *copydb.Record) {
	t.Helper()
	url := pgtest.Database(t)
	record, err := buildAt(t, job, url)
	must(t, err)
	return url, record
}

// mirror builds a copy that holds the original's own rows, and expects no warning.
func mirror(t *testing.T, original string, w *workload.Workload) string {
	t.Helper()
	job, _ := copytest.Job(t, original, w)
	url, record := build(t, job)
	if len(record.Warnings) > 0 {
		t.Errorf("warnings: %q", record.Warnings)
	}
	return url
}

func open(t *testing.T, at replay.Location) *replay.Copy {
	t.Helper()
	replica, err := replay.Open(t.Context(), at, testLog(t))
	must(t, err)
	t.Cleanup(func() { must(t, replica.Close()) })
	return replica
}

func parse(t *testing.T, text []byte) *plan.Node {
	t.Helper()
	parsed, err := plan.Parse(text)
	must(t, err)
	return parsed.Root
}

// reproduces replays each query, and expects its captured plan, costs and row counts.
func reproduces(t *testing.T, replica *replay.Copy, w *workload.Workload) {
	t.Helper()
	counts := func(text []byte) (rows []float64) {
		parse(t, text).Walk(func(n *plan.Node) { rows = append(rows, n.Rows.Mean*n.Loops, n.RemovedByFilter) })
		return rows
	}
	for _, query := range w.Queries {
		text, err := replica.Explain(t.Context(), query, replay.Options{Analyze: true})
		must(t, err)
		if want, got := copytest.Outline(t, query.Plan), copytest.Outline(t, text); got != want {
			t.Errorf("%s\nproduction:\n%scopy:\n%s", query.SQL, want, got)
		} else if want, got := counts(query.Plan), counts(text); !slices.Equal(got, want) {
			t.Errorf("%s\nrows and removed rows: %v in production, %v in the copy", query.SQL, want, got)
		}
	}
}

// explain plans or runs SQL as plain psql would.
func explain(t *testing.T, url, options, sql string) []byte {
	t.Helper()
	return pgtest.Value[[]byte](t, url, "EXPLAIN ("+options+"FORMAT JSON) "+sql)
}

func samePlan(t *testing.T, original, replica, sql string) {
	t.Helper()
	if want, got := copytest.Outline(t, explain(t, original, "", sql)), copytest.Outline(t, explain(t, replica, "", sql)); got != want {
		t.Errorf("%s\nproduction:\n%scopy:\n%s", sql, want, got)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("the error should mention %q: %v", part, err)
		}
	}
}

func wantWarning(t *testing.T, record *copydb.Record, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(strings.Join(record.Warnings, "\n"), part) {
			t.Errorf("no warning mentions %q: %q", part, record.Warnings)
		}
	}
}
