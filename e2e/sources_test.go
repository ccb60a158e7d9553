package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestTopTakesTheCostliestStatements(t *testing.T) {
	url := pgtest.Start(t, pgtest.Options{Settings: map[string]string{"shared_preload_libraries": "pg_stat_statements"}}).Database(t)
	captures := filepath.Join(t.TempDir(), "captures")
	top := func(flags ...string) outcome {
		return pgrepro(t, append([]string{"capture", "--upstream", url, "--store", captures}, flags...)...)
	}
	top("--top", "1").want(t, 1, "CREATE EXTENSION pg_stat_statements")
	pgtest.Exec(t, url, read(t, "testdata/clinic.sql"), "VACUUM ANALYZE", "CREATE EXTENSION pg_stat_statements", "SELECT pg_stat_statements_reset()")
	for patient := range 3 {
		pgtest.Exec(t, url, fmt.Sprintf("SELECT fee FROM visits WHERE patient_id = %d AND starts_at > now() - interval '90 years'", patient+1))
	}
	pgtest.Exec(t, url, "SELECT specialty FROM doctors WHERE id = 7")

	top("--top", "1", "--by", "blocks").want(t, 0, "weaker than a measured plan")
	found := listed(t, captures)
	if len(found) != 1 || found[0].Calls != 3 || found[0].Source != workload.FromEstimate || !strings.Contains(found[0].SQL, "visits") {
		t.Fatalf("want the estimate of the query on visits: %+v", found)
	}
	if q := synthesize(t, "--store", captures).verify(t, 0).Queries[0]; q.Verdict != verify.PlanOnly {
		t.Errorf("an estimate is %s", q.Verdict)
	}
	if top("--top", "50").want(t, 0); len(listed(t, captures)) != 2 {
		t.Errorf("want the application's two statements, and none of capture's own: %+v", listed(t, captures))
	}
	top("--top", "1", "--by", "colour").want(t, 1, "total, mean, calls")
}

// whileLocked starts the statements while items is locked against writes, and returns what releases them.
func whileLocked(t *testing.T, direct string, run ...func()) (release func()) {
	t.Helper()
	holder := pgtest.Connect(t, direct)
	runSQL(t, holder, "SET application_name = holder; BEGIN; LOCK items IN SHARE MODE")
	done := make(chan struct{}, len(run))
	for _, statement := range run {
		go func() {
			statement()
			done <- struct{}{}
		}()
	}
	eventually(t, func() error {
		if n := pgtest.Value[int](t, direct, "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'items'::regclass"); n < len(run) {
			return fmt.Errorf("%d statements wait", n)
		}
		return nil
	})
	return func() {
		runSQL(t, holder, "COMMIT")
		for range run {
			<-done
		}
	}
}

func TestRunningTakesWhatWaitsAndNoticesCutText(t *testing.T) {
	direct, captures := oneTable(t)
	send := func(sql string) func() {
		conn := pgtest.Connect(t, direct)
		return func() { _, _ = conn.Exec(context.Background(), sql) }
	}
	release := whileLocked(t, direct, send("INSERT INTO items VALUES (-1)"), send("DELETE FROM items WHERE n IN (0"+strings.Repeat(", 0", 500)+")"))
	pgrepro(t, "capture", "--upstream", direct, "--store", captures, "--running", "1ms", "--rerun", "--lock-timeout", "100ms").
		want(t, 0, "track_activity_query_size")
	release()
	found := listed(t, captures)
	if len(found) != 2 || found[0].Waited != "waited for a lock" {
		t.Errorf("want two statements that waited for a lock: %+v", found)
	}
	if n := pgtest.Value[int](t, direct, "SELECT count(*) FROM items WHERE n = -1"); n != 1 {
		t.Errorf("one INSERT left %d rows", n)
	}
}

func TestTheProxySaysThatAStatementWaitedForALock(t *testing.T) {
	direct, captures := oneTable(t)
	proxy := launch(t, proxyCommand("--upstream", direct, "--store", captures, "--threshold", "50ms"))
	conn := proxy.connect(direct)
	release := whileLocked(t, direct, func() { _, _ = conn.Exec(context.Background(), "UPDATE items SET n = 0 WHERE n = 1") })
	eventually(t, func() error {
		if pgtest.Value[int](t, direct, `SELECT count(*) FROM pg_stat_activity WHERE application_name = 'pgrepro' AND datname = current_database()
			AND state = 'idle' AND query_start > backend_start + interval '200ms'`) == 0 {
			return fmt.Errorf("nothing samples waits:\n%s", proxy.logged())
		}
		return nil
	})
	release()
	proxy.await("the capture", func(s adminapi.Status) bool { return s.Captures.Stored == 1 })
	pgrepro(t, "list", "--store", captures).want(t, 0, "waited for a lock")
	pgrepro(t, "show", "--store", captures, listed(t, captures)[0].ID).want(t, 0, "waited for a lock", "holder")
}

func TestAQueryKeepsItsFormerPlan(t *testing.T) {
	production := startClinic(t)
	dir := t.TempDir()
	captures, file := filepath.Join(dir, "captures"), write(t, dir, "march.sql", files["march"])
	pgrepro(t, "capture", "--upstream", production.url, "--store", captures, file).want(t, 0)
	pgtest.Exec(t, production.url, "DROP INDEX visits_starts_at")
	pgrepro(t, "capture", "--upstream", production.url, "--store", captures, file).want(t, 0)

	pgrepro(t, "show", "--store", captures, "march").want(t, 0, "Seq Scan on visits", "with this change of plan")
	pgrepro(t, "show", "--store", captures, "march@1").want(t, 0, "visits_starts_at")
	pgrepro(t, "show", "--store", captures, "march@3").want(t, 1, "no plan 3")
	bundle := filepath.Join(dir, "former.zip")
	pgrepro(t, "export", "--store", captures, "-o", bundle, "march@1").want(t, 0)
	synthesize(t, bundle).run(t, "verify", "--tree").want(t, 0, "1 of 1 query reproduced", "visits_starts_at")
}

func TestImportMeasuresAStatementThatWasLoggedWithoutAPlan(t *testing.T) {
	server := pgtest.Start(t, pgtest.Options{})
	url := server.Database(t)
	pgtest.Exec(t, url, "CREATE TABLE items AS SELECT n FROM generate_series(1, 100) n", "ANALYZE")
	conn := pgtest.Connect(t, url)
	runSQL(t, conn, "SET log_min_duration_statement = 0")
	if _, err := conn.Exec(t.Context(), "SELECT count(*) FROM items WHERE n > $1", 93); err != nil {
		t.Fatal(err)
	}
	log := write(t, t.TempDir(), "server.log", server.Log(t))
	for source, flag := range map[workload.PlanSource]string{workload.FromEstimate: "--rerun=false", workload.FromRerun: "--rerun"} {
		captures := filepath.Join(t.TempDir(), "captures")
		pgrepro(t, "import", "--upstream", url, "--store", captures, flag, log).want(t, 0)
		found := listed(t, captures)
		if len(found) != 1 || found[0].Source != source {
			t.Fatalf("%s gave %+v", flag, found)
		}
		pgrepro(t, "show", "--store", captures, found[0].ID).want(t, 0, "n > 93")
	}
}
