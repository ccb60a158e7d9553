package capture_test

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgbouncer"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestPooledSessionsNeitherSteerCaptureNorAreChanged(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE TABLE visits (n int)", "CREATE SCHEMA other; CREATE TABLE other.items AS SELECT 1 AS id, 1 AS kind")
	address := must(url.Parse(p.admin))
	pooler := must(pgbouncer.Start(address.Host, "transaction", "server_round_robin = 1"))
	t.Cleanup(pooler.Stop)
	address.Host, address.RawQuery = pooler.Addr, "sslmode=disable"
	p.options.Upstream = address.String()

	// Each of the pool's two sessions is left with all that a client can leave.
	ctx := t.Context()
	clients := []*pgx.Conn{pgtest.Connect(t, p.options.Upstream), pgtest.Connect(t, p.options.Upstream)}
	for _, client := range clients {
		must(client.Exec(ctx, `BEGIN; GRANT ALL ON visits TO `+p.app+`; SET application_name = pgrepro; COMMIT; BEGIN;
			SET ROLE `+p.app+`; CREATE TEMP TABLE items (id int, kind int); SET search_path = other; SET enable_indexscan = off; SET app.tenant = 7`))
	}
	for _, client := range clients {
		must(client.Exec(ctx, "COMMIT"))
	}
	for _, client := range clients {
		must(client.PgConn().Prepare(ctx, "", "INSERT INTO public.visits VALUES (1)", nil))
	}

	superuser := func(s *traffic.Statement) { s.Session.User = "postgres" }
	got := p.capture("SELECT * FROM items WHERE id = 9", superuser)
	got.want(t, workload.FromRerun, "")
	equal(t, "the scan", fmt.Sprintln(got.scan(t).Schema, got.scan(t).Rows.Mean, got.catalog.Settings["enable_indexscan"]), "public 1 on\n")
	generic := after("SET plan_cache_mode = force_generic_plan;")
	got = p.capture("SELECT * FROM items WHERE kind = $1", superuser, bound("3"), generic)
	equal(t, "generic", fmt.Sprint(got.Source, got.Generic), "reruntrue")
	p.capture("SELECT 1 / (id - $1) FROM items", superuser, bound("3"), generic).want(t, workload.FromEstimate, "22012")
	p.capture("SELECT current_setting('app.tenant')", superuser).want(t, workload.FromEstimate, "app.tenant")

	equal(t, "writes", pgtest.Value[int](t, p.admin, "SELECT count(*) FROM visits"), "0")
	for _, client := range clients {
		results := must(client.PgConn().Exec(ctx, `BEGIN; SELECT concat_ws(' ', current_user, current_setting('search_path'),
			current_setting('enable_indexscan'), (SELECT count(*) FROM pg_prepared_statements))`).ReadAll())
		equal(t, "the session afterwards", string(results[1].Rows[0][0]), p.app+" other off 0")
	}
}

// gated is a statement that waits until the test opens the gate.
const (
	gate = `CREATE TABLE gate (open bool);
		CREATE FUNCTION wait_at_gate() RETURNS int LANGUAGE plpgsql SECURITY DEFINER AS $$
		BEGIN WHILE NOT EXISTS (SELECT FROM public.gate) LOOP PERFORM pg_sleep(0.05); END LOOP; RETURN 1; END $$`
	gated   = "SELECT wait_at_gate()"
	waiting = "FROM pg_stat_activity WHERE datname = current_database() AND state = 'active' AND query LIKE '/* pgrepro */ EXPLAIN (ANALYZE%'"
)

func (p *production) startAtGate(sink *memory) *capture.Capturer {
	p.options.AllowFunctions, p.options.StatementTimeout = []string{"wait_at_gate"}, time.Hour
	capturer := p.start(sink)
	p.t.Cleanup(func() { capturer.SetPaused(true) })
	capturer.Submit(p.slow(gated))
	eventually(p.t, "the re-run", func() bool { return p.reruns() == 1 })
	return capturer
}

func (p *production) reruns() int { return pgtest.Value[int](p.t, p.admin, "SELECT count(*) "+waiting) }

func TestPauseCancelsAndResumeTakesUp(t *testing.T) {
	t.Parallel()
	p := newProduction(t, gate)
	var sink memory
	capturer := p.startAtGate(&sink)
	capturer.Submit(p.slow(gated + " FROM items LIMIT 1"))
	capturer.SetPaused(true)
	waitIdle(t, capturer)
	equal(t, "while paused", fmt.Sprintf("%d %+v", p.reruns(), capturer.Stats()), "0 {Captured:0 Counted:0 Ignored:0 Dropped:0 Failed:0 Queued:0}")

	pgtest.Exec(t, p.admin, "INSERT INTO gate VALUES (true)")
	capturer.SetPaused(false)
	eventually(t, "both captures", func() bool { return capturer.Stats().Captured == 2 })
	for _, got := range sink.records {
		got.want(t, workload.FromRerun, "")
	}
	equal(t, "calls", sink.allCalls(), "2")
}

func TestEndedRerunKeepsItsStatement(t *testing.T) {
	t.Parallel()
	for function, reason := range map[string]string{"pg_terminate_backend": "57P01", "pg_cancel_backend": "57014"} {
		p := newProduction(t, gate)
		var sink memory
		capturer := p.startAtGate(&sink)
		pgtest.Exec(t, p.admin, "SELECT "+function+"(pid) "+waiting)
		waitIdle(t, capturer)
		sink.only(t).want(t, workload.FromEstimate, reason)
	}
}

// It sets a variable of the process, and so is not parallel.
func TestRestartAndRotatedPassword(t *testing.T) {
	server := pgtest.Start(t, pgtest.Options{})
	p := newProductionAt(t, server.Database(t), gate)
	rules, file := filepath.Join(server.DataDir(), "pg_hba.conf"), filepath.Join(t.TempDir(), "pgpass")
	must(0, os.WriteFile(rules, append([]byte("host all "+p.reader+" 127.0.0.1/32 md5\n"), must(os.ReadFile(rules))...), 0o600))
	t.Setenv("PGPASSFILE", file)
	rotate := func(password string) {
		pgtest.Exec(t, p.admin, fmt.Sprintf("ALTER ROLE %s PASSWORD '%s'", p.reader, password), "SELECT pg_reload_conf()")
		// The line is for the client's database, not the URL's.
		must(0, os.WriteFile(file, fmt.Appendf(nil, "*:*:%s:%s:%s\n", databaseOf(p.admin), p.reader, password), 0o600))
	}
	rotate("first")
	var sink memory
	capturer := p.startAtGate(&sink)
	rotate("second")
	server.Stop(t)
	waitIdle(t, capturer)
	server.Restart(t)
	eventually(t, "the capture", func() bool { return capturer.Stats().Captured == 1 })
	must(0, capturer.Close(context.Background()))
	sink.only(t).want(t, workload.FromEstimate, "the re-run was ended")
}
