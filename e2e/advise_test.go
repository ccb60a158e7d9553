package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/lab/advise"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

const countIndexes = "SELECT count(*) FROM pg_indexes WHERE schemaname = 'public'"

func TestAdviseFindsFixesThatHoldInProduction(t *testing.T) {
	production := startClinic(t)
	statements := map[string]string{
		"history": "SELECT starts_at FROM visits WHERE patient_id = 4242",
		"unseen":  "SELECT id FROM doctors WHERE id < 4 AND id NOT IN (SELECT doctor_id FROM visits)",
		"local":   "SELECT fee FROM visits WHERE patient_id = 77 AND starts_at::timestamptz + interval '1 day' > '2024-02-01'",
		"quick":   "SELECT specialty FROM doctors WHERE id = 7",
	}
	r := synthesize(t, "--store", production.captureFiles(t, statements))
	indexes := pgtest.Value[int](t, r.url, countIndexes)

	page := filepath.Join(t.TempDir(), "advice.html")
	out := r.run(t, "advise", "--json", "--html", page).want(t, 0)
	advice := map[string]*advise.Query{}
	for _, q := range decode[advise.Result](t, out).Queries {
		advice[q.Name] = q
	}
	if len(advice["quick"].Fixes) > 0 || len(advice["history"].Fixes) == 0 || !strings.Contains(advice["history"].Diagnosis, "60,000") {
		t.Fatalf("want a diagnosis and a fix for history, and no fix for quick:\n%s", out.stdout)
	}
	if !slices.ContainsFunc(advice["unseen"].Fixes, func(f *advise.Fix) bool { return strings.Contains(f.Rewrite, "NOT EXISTS") }) {
		t.Errorf("NOT IN was not rewritten:\n%s", out.stdout)
	}
	if len(advice["local"].Fixes) == 0 {
		t.Error("a condition that no index can hold hid the index on the other one")
	}
	best := advice["history"].Fixes[0]
	if !strings.Contains(read(t, page), best.SQL[0]) || best.IndexBytes == 0 {
		t.Errorf("the page lacks the fix, or that its size: %+v", best)
	}
	pgtest.Exec(t, production.url, best.SQL...)
	if after := (request{sql: statements["history"]}).measure(t, production.url); !trial.SamePlan(after, best.After) || after.RowsRead > 100 {
		t.Errorf("%s leaves production another plan, which reads %v rows", best.SQL, after.RowsRead)
	}

	interrupted := exec.Command(binary, slices.Concat([]string{"advise"}, r.source, r.location)...)
	interrupted.Env = environment()
	if err := interrupted.Start(); err != nil {
		t.Fatal(err)
	}
	eventually(t, func() error {
		const building = "SELECT count(*) FROM pg_locks WHERE mode = 'ShareLock' AND relation = 'visits'::regclass"
		if pgtest.Value[int](t, r.url, building) == 0 && pgtest.Value[int](t, r.url, countIndexes) == indexes {
			return fmt.Errorf("advise has built no index")
		}
		return interrupted.Process.Signal(os.Interrupt)
	})
	if err := interrupted.Wait(); err == nil {
		t.Error("an interrupted advise succeeded")
	}
	if now := pgtest.Value[int](t, r.url, countIndexes); now != indexes {
		t.Errorf("the copy had %d indexes, and has %d", indexes, now)
	}
	r.wantReproduced(t, len(statements))
}

func TestTryJudgesAMigrationAndUndoesIt(t *testing.T) {
	r := synthesize(t, "--store", startClinic(t).captureFiles(t, files))
	try := func(script string, flags ...string) outcome {
		return r.run(t, "try", append(flags, "--max-slowdown", "2", "--migration", write(t, t.TempDir(), "migration.sql", script))...)
	}
	harmless := try(`BEGIN;
ALTER TABLE patients ADD COLUMN token float8 DEFAULT random();
DO $$ BEGIN COMMENT ON TABLE patients IS 'people'; END $$;
COMMIT;
CREATE INDEX CONCURRENTLY ON visits (patient_id);
GRANT SELECT ON visits TO reporting;
-- migrate:down
DROP TABLE visits;`, "--json").want(t, 0)
	applied := decode[trial.Result](t, harmless).Migration
	want := []trial.Lock{
		{Table: "public.patients", Mode: "AccessExclusiveLock", Blocks: "reads and writes", Line: 2},
		{Table: "public.visits", Mode: "ShareUpdateExclusiveLock", Blocks: "neither reads nor writes", Line: 5},
	}
	if !slices.Equal(applied.Locks, want) || !slices.Equal(applied.Rewritten, []string{"public.patients"}) || len(applied.Notes) != 1 {
		t.Errorf("the migration did %+v", applied)
	}
	try("DROP INDEX CONCURRENTLY visits_starts_at").want(t, exitCheckFailed, "march", "Seq Scan on visits")
	try("ALTER TABLE visits RENAME fee TO price").want(t, exitCheckFailed, `"fee" does not exist`)
	try("SELECT 1;\nALTER TABLE visits DROP colour").want(t, exitCheckFailed, "line 2", "colour")
	try("BEGIN; DROP INDEX visits_fee").want(t, exitCheckFailed, "open transaction")
	try("-- nothing").want(t, exitUsage, "no statement")
	r.wantReproduced(t, 2)
}
