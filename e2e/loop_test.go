package e2e

import (
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// replica is a copy, with the arguments that name it and its captures.
type replica struct {
	url              string
	source, location []string
}

func synthesize(t *testing.T, source ...string) replica {
	t.Helper()
	url := pgtest.Database(t)
	r := replica{url, source, []string{"--target", url}}
	r.run(t, "synth", "--queries-dir", t.TempDir()).want(t, 0, "pgrepro verify")
	return r
}

func (r replica) run(t *testing.T, command string, flags ...string) outcome {
	t.Helper()
	return pgrepro(t, slices.Concat([]string{command}, r.source, r.location, flags)...)
}

func (r replica) restore(t *testing.T) {
	t.Helper()
	pgrepro(t, append([]string{"restore"}, r.location...)...).want(t, 0)
}

func (r replica) verify(t *testing.T, code int, flags ...string) verify.Result {
	t.Helper()
	return decode[verify.Result](t, r.run(t, "verify", append(flags, "--json")...).want(t, code))
}

func (r replica) wantReproduced(t *testing.T, queries int) {
	t.Helper()
	if s := r.verify(t, 0).Summary; s.Queries != queries || s.Reproduced != queries {
		t.Fatalf("want %d queries reproduced\n%s", queries, r.run(t, "verify").stdout)
	}
}

func wantSameWork(t *testing.T, what string, production, onCopy *trial.Measurement) {
	t.Helper()
	// A handful of rows may lie on one page or on several.
	near := func(a, b float64) bool { return math.Abs(a-b) <= 0.1*a+10 }
	if !trial.SamePlan(production, onCopy) || !near(production.RowsRead, onCopy.RowsRead) || !near(production.Buffers, onCopy.Buffers) {
		t.Errorf("%s: same plan %t; production read %g rows and %g buffers, the copy %g and %g", what,
			trial.SamePlan(production, onCopy), production.RowsRead, production.Buffers, onCopy.RowsRead, onCopy.Buffers)
	}
}

func TestLoop(t *testing.T) {
	production := startClinic(t)
	store := production.captureTraffic(t)
	bundle := filepath.Join(t.TempDir(), "clinic.zip")
	pgrepro(t, "export", "--store", store, "-o", bundle).want(t, 0)

	const index = "CREATE INDEX visits_patient ON visits (patient_id)"
	before := history.measure(t, production.url)
	pgtest.Exec(t, production.url, index)
	after := history.measure(t, production.url)
	if after.RowsRead*100 > before.RowsRead {
		t.Fatalf("the index is no fix in production: %g rows, then %g", before.RowsRead, after.RowsRead)
	}
	production.Stop(t)

	r := synthesize(t, bundle)
	r.wantReproduced(t, len(requests))

	t.Run("the report has plots and no private value", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "report.html")
		r.run(t, "verify", "--html", path, "--tree").want(t, 0, "3 of 3 queries reproduced", "Seq Scan on visits v")
		page := read(t, path)
		if !strings.Contains(page, "visits.<b>state</b>") || strings.Contains(page, "could not be counted") {
			t.Error("the report does not plot its constrained columns")
		}
		if strings.Contains(page, "@example.org") {
			t.Error("the report holds an e-mail address")
		}
	})
	t.Run("try predicts an index and undoes it", func(t *testing.T) {
		q := decode[trial.Result](t, r.run(t, "try", "--query", history.id(t, store), "--index", index, "--json").want(t, 0)).Queries[0]
		wantSameWork(t, "before", before, q.Before)
		wantSameWork(t, "after", after, q.After)
		if !q.PlanChanged || pgtest.Value[bool](t, r.url, "SELECT to_regclass('visits_patient') IS NOT NULL") {
			t.Error("the index changed no plan, or is still there")
		}
		r.wantReproduced(t, len(requests))
	})
	t.Run("a plain CREATE INDEX does what it does in production", func(t *testing.T) {
		wantSameWork(t, "before", before, history.measure(t, r.url))
		pgtest.Exec(t, r.url, index)
		wantSameWork(t, "after", after, history.measure(t, r.url))
		r.restore(t)
		wantSameWork(t, "after restore", after, history.measure(t, r.url))
		r.run(t, "verify").want(t, exitCheckFailed, "1 of 3 plans differ", "<- first difference", "visits_patient is not in production")
	})
}
