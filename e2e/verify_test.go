package e2e

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

var files = map[string]string{
	"missed": "SELECT count(*) FROM visits v JOIN patients p ON p.id = v.patient_id WHERE v.state = 'missed' AND NOT p.insured",
	"march":  "SELECT sum(fee) FROM visits WHERE starts_at BETWEEN '2024-03-01' AND '2024-03-08'",
}

func wantProblem(t *testing.T, r verify.Result, kind verify.ProblemKind, text string) {
	t.Helper()
	if r.OK || !slices.ContainsFunc(r.Problems, func(p verify.Problem) bool { return p.Kind == kind && strings.Contains(p.Message, text) }) {
		t.Errorf("want a %s problem with %q; ok is %t, with %v", kind, text, r.OK, r.Problems)
	}
}

func TestVerifyNoticesADamagedCopy(t *testing.T) {
	store := startClinic(t).captureFiles(t, files)
	r := synthesize(t, "--store", store)
	r.wantReproduced(t, 2)

	pgtest.Exec(t, r.url, "ANALYZE visits")
	wantProblem(t, r.verify(t, exitCheckFailed), verify.Drift, "public.visits")
	r.restore(t)
	r.wantReproduced(t, 2)

	pgtest.Exec(t, r.url, "DELETE FROM visits WHERE id % 2 = 0")
	halved := r.verify(t, exitCheckFailed)
	wantProblem(t, halved, verify.RowsChanged, "synth loaded 60000")
	if halved.Summary.Identical != 2 || *halved.Summary.Scan < 0.3 {
		t.Errorf("after a DELETE, want the same plans and other row counts: %+v", halved.Summary)
	}

	r = synthesize(t, "--store", store)
	pgtest.Exec(t, r.url, "DROP INDEX visits_fee")
	unused := r.verify(t, exitCheckFailed)
	wantProblem(t, unused, verify.SchemaChanged, "visits_fee")
	if unused.Summary.Identical != 2 {
		t.Errorf("an index that no query uses changed a plan: %+v", unused.Summary)
	}
	pgtest.Exec(t, r.url, "DROP INDEX visits_starts_at")
	r.run(t, "verify", "--query", "march").want(t, exitCheckFailed, "1 of 1 plans differ", "Seq Scan on visits")
	pgtest.Exec(t, r.url, "DROP TABLE patients CASCADE")
	r.run(t, "verify", "--query", "missed").want(t, exitCheckFailed, "1 of 1 queries failed", "public.patients is missing")

	pgtest.Exec(t, r.url, "UPDATE pgrepro.copy_state SET state = 'loading'")
	r.run(t, "verify").want(t, 1, "half built")
	pgrepro(t, "verify", "--store", store, "--target", pgtest.Database(t)).want(t, 1, "not a copy")
}

func TestVerifyRollsBackWritesAndLabelsEstimates(t *testing.T) {
	production := startClinic(t)
	store := production.captureFiles(t, map[string]string{"purge": "DELETE FROM visits WHERE state = 'missed'"}, "--allow-writes")
	endless := write(t, t.TempDir(), "endless.sql", "SELECT count(*) FROM visits a, visits b WHERE a.fee + b.fee > 1")
	pgrepro(t, "capture", "--upstream", production.url, "--store", store, "--statement-timeout", "2s", endless).want(t, 0, "estimate")

	r := synthesize(t, "--store", store)
	for range 2 { // the second pass counts the rows that the first one deleted
		for _, q := range r.verify(t, 0).Queries {
			if want := map[string]verify.Verdict{"purge": verify.Reproduced, "endless": verify.Unfinished}[q.Name]; q.Verdict != want {
				t.Errorf("%s is %s, want %s", q.Name, q.Verdict, want)
			}
		}
	}
	rewrite := write(t, t.TempDir(), "quick.sql", "SELECT count(*) FROM doctors;")
	tried := r.run(t, "try", "--query", "endless", "--rewrite", rewrite, "--timeout", "2s", "--json").want(t, 0)
	if q := decode[trial.Result](t, tried).Queries[0]; !q.Before.TimedOut || q.After.RowsRead != 60 {
		t.Errorf("a query too slow to finish: %s", tried.stdout)
	}
}

func TestTrySettingsRewritesAndMistakes(t *testing.T) {
	r := synthesize(t, "--store", startClinic(t).captureFiles(t, files))
	r.run(t, "try", "--query", "march", "--set", "enable_indexscan=off", "--set", "enable_bitmapscan = 'off'").
		want(t, 0, "march after:", "Seq Scan on visits", "changed", "-> 60,000")
	wrong := write(t, t.TempDir(), "wrong.sql", "SELECT fee FROM visits LIMIT 7")
	r.run(t, "try", "--query", "march", "--rewrite", wrong).want(t, 0, "1 rows before and 7 after")

	r.run(t, "try").want(t, exitUsage, "give --index, --set, --rewrite or --migration")
	r.run(t, "try", "--index", "DROP TABLE visits").want(t, exitUsage, "only CREATE INDEX")
	r.run(t, "try", "--query", "april", "--set", "jit=off").want(t, exitUsage, `"april"`)
	r.run(t, "try", "--rewrite", wrong).want(t, 1, "name one with --query")
	r.run(t, "try", "--set", "wrok_mem=1GB").want(t, 1, "wrok_mem")
	r.run(t, "try", "--index", "visits (state)", "--index", "visits (colour)").want(t, 1, "colour")
	r.run(t, "try", "--query", "march", "--rewrite", write(t, t.TempDir(), "bad.sql", "TABLE nurses")).want(t, exitCheckFailed, "nurses")
	if out := r.run(t, "verify").want(t, 0).stdout; strings.Contains(out, "not in production") {
		t.Errorf("the trials left an index behind:\n%s", out)
	}
}

func TestScaledCopy(t *testing.T) {
	production := startClinic(t)
	pgtest.Exec(t, production.url, `INSERT INTO visits SELECT id + n * 60000, patient_id, doctor_id, state, fee, starts_at + n * interval '420 days'
		FROM visits, generate_series(1, 4) n ORDER BY 1`, "VACUUM ANALYZE visits")
	out := filepath.Join(folder(t), "copy")
	r := replica{source: []string{"--store", production.captureFiles(t, files)}, location: []string{"--out", out}}
	t.Cleanup(func() { removeServer(out) })
	r.run(t, "synth", "--scale", "0.5").want(t, 0)
	r.run(t, "verify").want(t, 0, "2 of 2 queries reproduced at scale 0.5", "times are not comparable")
	for _, q := range r.verify(t, 0).Queries {
		if *q.Scan > 0.1 || q.TimeRatio != nil {
			t.Errorf("%s: scan error %g, time ratio %v", q.Name, *q.Scan, q.TimeRatio)
		}
	}

	q := decode[trial.Result](t, r.run(t, "try", "--query", "missed", "--index", "visits (state)", "--json").want(t, 0)).Queries[0]
	pgtest.Exec(t, production.url, "CREATE INDEX ON visits (state)")
	if !q.PlanChanged || !trial.SamePlan(request{sql: files["missed"]}.measure(t, production.url), q.After) {
		t.Error("on a scaled copy, an index did not give production's new plan")
	}
	r.wantReproduced(t, 2)
}
