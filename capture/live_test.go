package capture_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/store"
)

// production is a database with an application's role, and a capture role that may take it on.
type production struct {
	t                  *testing.T
	admin, app, reader string
	options            capture.LiveOptions
}

// newProduction's table has one common kind, and one row of each other.
func newProduction(t *testing.T, setup ...string) *production {
	return newProductionAt(t, pgtest.Database(t), setup...)
}

func newProductionAt(t *testing.T, admin string, setup ...string) *production {
	p := &production{t: t, admin: admin, app: newRole(t, admin, "app")}
	pgtest.Exec(t, admin, append([]string{`
		CREATE TABLE items (id int PRIMARY KEY, kind int, name text);
		INSERT INTO items SELECT g, CASE WHEN g <= 500 THEN g ELSE 0 END, 'n' || g FROM generate_series(1, 5000) g;
		CREATE INDEX ON items (kind); ANALYZE items`}, setup...)...)
	p.reader = newReader(t, admin)
	grantSelect(t, admin, p.app)
	pgtest.Exec(t, admin, "GRANT ALL ON items TO "+p.app, "GRANT "+p.app+" TO "+p.reader)
	// The login names another database, since clients choose their own.
	p.options.Upstream = strings.Replace(as(admin, p.reader), "/"+databaseOf(admin), "/postgres", 1)
	p.options.CoolDown, p.options.Log = time.Hour, testLog(t)
	return p
}

type change func(*traffic.Statement)

func (p *production) slow(sql string, changes ...change) *traffic.Statement {
	slow := &traffic.Statement{
		Request: traffic.Request{SQL: sql}, Started: time.Now(), Latency: time.Microsecond, Tag: "SELECT 1", Rows: 1,
		Session: traffic.Session{User: p.app, Database: databaseOf(p.admin), Encoding: "UTF8"},
	}
	for _, change := range changes {
		change(slow)
	}
	return slow
}

// after adds statements to the session's history. Those that end in ";" were committed.
func after(history ...string) change {
	return func(s *traffic.Statement) {
		for _, sql := range history {
			s.Session.History = append(s.Session.History, traffic.Change{Request: traffic.Request{SQL: sql}, Committed: strings.HasSuffix(sql, ";")})
		}
	}
}

func bound(values ...string) change {
	return func(s *traffic.Statement) {
		for _, value := range values {
			s.Params = append(s.Params, []byte(value))
		}
	}
}

func took(latency time.Duration) change { return func(s *traffic.Statement) { s.Latency = latency } }

func (p *production) start(sink *memory) *capture.Capturer {
	capturer := must(capture.New(p.options, sink))
	p.t.Cleanup(func() { _ = capturer.Close(context.Background()) })
	return capturer
}

func (p *production) captureAll(all ...*traffic.Statement) (*memory, capture.Stats) {
	p.t.Helper()
	var sink memory
	capturer := p.start(&sink)
	for _, slow := range all {
		capturer.Submit(slow)
		waitIdle(p.t, capturer)
	}
	if err := capturer.Close(p.t.Context()); err != nil {
		p.t.Fatal(err)
	}
	return &sink, capturer.Stats()
}

func waitIdle(t *testing.T, capturer *capture.Capturer) {
	eventually(t, "the queue to empty", func() bool { return capturer.Stats().Queued == 0 })
}

func (p *production) capture(sql string, changes ...change) record {
	p.t.Helper()
	sink, stats := p.captureAll(p.slow(sql, changes...))
	if len(sink.records) != 1 {
		p.t.Fatalf("%s: %+v", sql, stats)
	}
	return sink.records[0]
}

func TestCoolDownAndTotals(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	var calls []*traffic.Statement
	for i := 1; i <= 10; i++ {
		calls = append(calls, p.slow(fmt.Sprintf("SELECT * FROM items WHERE id = %d", i), took(time.Duration(i)*time.Millisecond)))
	}
	sink, _ := p.captureAll(calls...)
	got := sink.only(t)
	got.want(t, workload.FromRerun, "")
	equal(t, "totals", fmt.Sprint(sink.calls[got.Fingerprint], sink.total[got.Fingerprint]), "10 55ms")

	// After the cool-down, the slowest call of the meantime is captured, and a faster one is not.
	p.options.CoolDown = time.Millisecond
	sink = &memory{}
	release := make(chan struct{})
	entered := make(chan struct{}, 10)
	sink.before = func() error { entered <- struct{}{}; <-release; return nil }
	capturer := p.start(sink)
	capturer.Submit(calls[1])
	<-entered
	for _, i := range []int{4, 8, 6} {
		capturer.Submit(calls[i])
	}
	eventually(t, "the calls to be sorted", func() bool { return capturer.Stats().Counted == 2 })
	close(release)
	eventually(t, "the second sample", func() bool { return capturer.Stats().Captured == 2 })
	capturer.Submit(calls[0])
	if err := capturer.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	equal(t, "samples", fmt.Sprint(len(sink.records), sink.records[1].Worst, sink.allCalls()), "2 9ms 5")
	equal(t, "the slowest", sink.records[1].SQL, calls[8].SQL)
}

func TestStoreCountsEachCallOnce(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.CoolDown = time.Second
	captured := store.New(t.TempDir())
	defer func() { must(0, captured.Close()) }()
	capturer := must(capture.New(p.options, captured))
	for i, latency := range []time.Duration{time.Second, 2 * time.Second} {
		capturer.Submit(p.slow(fmt.Sprintf("SELECT * FROM items WHERE id = %d", i), took(latency)))
		eventually(t, "the sample", func() bool { return capturer.Stats().Captured > int64(i) })
	}
	must(0, capturer.Close(t.Context()))
	got := must(captured.Load(store.Selection{})).Queries[0]
	equal(t, "the record", fmt.Sprintln(got.Calls, got.Total, got.Worst, got.SQL), "2 3s 2s SELECT * FROM items WHERE id = 1\n")
}

func TestFullQueueDropsAndCloseDrains(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.Queue = 2
	release := make(chan struct{})
	sink := &memory{before: func() error { <-release; return nil }}
	capturer := p.start(sink)
	const submitted = 30
	for i := range submitted {
		capturer.Submit(p.slow(fmt.Sprintf("SELECT id FROM items, (SELECT) AS t WHERE f%d(id)", i)))
	}
	eventually(t, "drops", func() bool { return capturer.Stats().Dropped >= submitted-3 })
	close(release)
	if err := capturer.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	stats := capturer.Stats()
	if stats.Captured == 0 || stats.Captured+stats.Dropped != submitted || stats.Queued != 0 || capturer.Submit(p.slow("SELECT 1")) {
		t.Errorf("got %+v", stats)
	}
}

func TestCloseCancelsARerun(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.AllowFunctions, p.options.StatementTimeout = []string{"pg_sleep"}, time.Hour
	capturer := p.start(&memory{})
	capturer.Submit(p.slow("SELECT pg_sleep(3000)"))
	sleepers := func(n int) func() bool {
		return func() bool {
			return pgtest.Value[int](t, p.admin, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()") == n
		}
	}
	eventually(t, "the re-run", sleepers(1))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := capturer.Close(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	eventually(t, "the re-run to end", sleepers(0))
}

func TestFaultsStopNothingElse(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	faults := []func() error{func() error { return errors.New("disk full") }, func() error { panic("damaged") }}
	sink := &memory{before: func() error {
		if len(faults) == 0 {
			return nil
		}
		fault := faults[0]
		faults = faults[1:]
		return fault()
	}}
	capturer := p.start(sink)
	for _, slow := range []*traffic.Statement{
		p.slow("SELECT id FROM items"), p.slow("SELECT kind FROM items"),
		p.slow("SELECT 1", func(s *traffic.Statement) { s.Session.Database = "missing" }),
		p.slow("ALTER ROLE x PASSWORD 'hunter2'"), p.slow("ALTER ROLE x PASWORD 'hunter2'", func(s *traffic.Statement) { s.Tag = "" }),
		p.slow("SELECT 1" + strings.Repeat("+1", 200000)), p.slow("SELECT name FROM items"),
	} {
		capturer.Submit(slow)
	}
	if err := capturer.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	equal(t, "stats", fmt.Sprintf("%+v", capturer.Stats()), "{Captured:2 Counted:0 Ignored:2 Dropped:0 Failed:3 Queued:0}")
	sink.with(t, "1+1").want(t, workload.NoPlan, "levels deep")
	sink.with(t, "name").want(t, workload.FromRerun, "")
}

// noticed runs a statement as the application under auto_explain, and attaches the notice.
func (p *production) noticed(settings, sql string) change {
	config := must(pgx.ParseConfig(p.admin))
	var text string
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) { _, text, _ = strings.Cut(notice.Message, "\n") }
	conn := must(pgx.ConnectConfig(p.t.Context(), config))
	defer func() { _ = conn.Close(p.t.Context()) }()
	must(conn.Exec(p.t.Context(), `LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0; SET auto_explain.log_level = info;
		SET auto_explain.log_analyze = on; `+settings))
	must(conn.Exec(p.t.Context(), sql))
	return func(s *traffic.Statement) { s.Plans = []traffic.Plan{{Duration: 7 * time.Millisecond, Text: text}} }
}

func TestPlansFromNotices(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE SCHEMA old; CREATE TABLE old.items AS SELECT 1 AS id; CREATE VIEW archive AS SELECT * FROM old.items")
	const update = "UPDATE items SET name = 'x' WHERE id < 4"
	for _, format := range []string{"json", "text"} {
		settings := "SET auto_explain.log_format = " + format
		got := p.capture(update, p.noticed(settings, update))
		got.want(t, workload.FromNotice, "")
		equal(t, format+" write", fmt.Sprintln(got.Writes, got.root(t).Schema, got.root(t).Children[0].Rows.Mean), "true public 3\n")
		if text := string(got.Plan); !strings.Contains(text, `"Execution Time":7.000`) || strings.Contains(text, "Query Text") {
			t.Errorf("the plan is not in EXPLAIN's form: %s", text)
		}
		for sql, want := range map[string]string{"SELECT * FROM archive": "old", "SELECT id FROM old.items UNION ALL SELECT id FROM items": "old", "SELECT id FROM items UNION ALL SELECT id FROM old.items": "public"} {
			equal(t, "the schema in "+sql, p.capture(sql, p.noticed(settings, sql)).scan(t).Schema, want)
		}
	}
	const read = "SELECT * FROM items WHERE id = 1"
	p.capture(read, p.noticed("SET auto_explain.log_analyze = off", read)).want(t, workload.FromRerun, "")
	p.capture(update, p.noticed("SET auto_explain.log_analyze = off", update)).want(t, workload.FromEstimate, "log_analyze")
	p.capture(read, p.noticed("SET auto_explain.log_format = xml", read)).want(t, workload.FromNotice, "")
	p.capture(read, p.noticed("SET auto_explain.log_format = yaml", read)).want(t, workload.FromNotice, "")
	equal(t, "logged settings", p.capture(read, p.noticed("SET auto_explain.log_settings = on; SET work_mem = '2MB'", read)).Session.Settings["work_mem"], "2MB")
	for mode, generic := range map[string]string{"force_generic_plan": "true", "force_custom_plan": "false"} {
		const prepared = "SELECT *, (SELECT max(id) FROM items), (SELECT min(id) FROM items) FROM items WHERE $1 AND $2 AND $3 AND $4 AND kind = $5"
		notice := p.noticed("SET plan_cache_mode = "+mode+"; PREPARE p AS "+prepared, "EXECUTE p(true, true, true, true, 3)")
		equal(t, "generic under "+mode, p.capture(prepared, bound("t", "t", "t", "t", "3"), notice).Generic, generic)
	}

	notice := p.noticed("", read)
	sink, _ := p.captureAll(p.slow(read, notice), p.slow(read, notice, took(time.Second)))
	equal(t, "a slower call's notice is kept at the end", sink.records[len(sink.records)-1].Worst, "1s")
	p.options.Plans = capture.PlansRerun
	p.capture(read, notice).want(t, workload.FromRerun, "")
	p.options.Plans = capture.PlansNotice
	p.capture(read, func(s *traffic.Statement) { s.NoPlan = "no notice came" }).want(t, workload.FromEstimate, "no notice came")
	p.options.Plans = capture.PlansOff
	got := p.capture(read, notice)
	got.want(t, workload.NoPlan, "turned off")
	equal(t, "tables", got.tables(), "[items]")
}

func TestBatchBlamesOnlyItsSlowStatement(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.AllowFunctions = []string{"pg_catalog.pg_sleep"}
	inBatch := func(threshold time.Duration) change {
		return func(s *traffic.Statement) { s.Batch, s.Latency, s.Threshold = 4, 2*time.Hour, threshold }
	}
	sink, stats := p.captureAll(
		p.slow("SELECT 1", inBatch(time.Hour)), p.slow("SELECT id FROM items", inBatch(time.Hour), p.noticed("", "SELECT id FROM items")),
		p.slow("SELECT pg_sleep(0.05)", inBatch(40*time.Millisecond)), p.slow("DELETE FROM items", inBatch(time.Hour)))
	equal(t, "ignored and stored", fmt.Sprint(stats.Ignored, len(sink.records)), "2 2")
	if own := sink.with(t, "pg_sleep").Worst; own < 50*time.Millisecond || own > time.Hour {
		t.Errorf("the slow statement's time is %s", own)
	}
	sink.with(t, "DELETE").wantCaveat(t, "the time is that of a batch of 4")

	sink, _ = p.captureAll(p.slow("SELECT 1", inBatch(time.Hour)), p.slow("SELECT 2"))
	equal(t, "slow by itself later", fmt.Sprint(sink.only(t).SQL, " ", sink.allCalls()), "SELECT 2 1")
}

func TestCursorsAndExecute(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE SEQUENCE s")
	cursor := p.capture("DECLARE c NO SCROLL CURSOR WITH HOLD FOR SELECT * FROM items;", func(s *traffic.Statement) { s.Piecewise = true })
	cursor.want(t, workload.FromRerun, "")
	cursor.wantCaveat(t, "in pieces")
	equal(t, "cursor", fmt.Sprint(cursor.SQL, cursor.Session.Settings), "SELECT * FROM itemsmap[max_parallel_workers_per_gather:0]")
	p.capture("FETCH 10 FROM c").want(t, workload.NoPlan, "DECLARE was not seen")

	prepared := func(s *traffic.Statement) {
		s.Prepared = &traffic.Request{SQL: "PREPARE p(bigint) AS SELECT * FROM items WHERE id < $1"}
	}
	got := p.capture("EXECUTE p(2 * 3)", prepared)
	equal(t, "execute", fmt.Sprintln(got.SQL, got.params(), got.root(t).Rows.Mean), "SELECT * FROM items WHERE id < $1 [bigint=6;] 5\n")
	got = p.capture("EXECUTE p(nextval('s'))", prepared)
	got.want(t, workload.FromEstimate, "nextval")
	equal(t, "an argument that must not run", fmt.Sprint(got.params(), got.Generic), "[bigint=?;] true")
}

func TestClientEncodings(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "INSERT INTO items VALUES (-1, 0, 'café'), (-2, 0, '表')")
	for _, c := range []struct{ encoding, raw, text string }{{"LATIN1", "caf\xe9", "café"}, {"SJIS", "\x95\\", "表"}} {
		got := p.capture("SELECT * FROM items WHERE name = '"+c.raw+"' AND name = $1 AND name = $2", bound(c.raw, c.raw), func(s *traffic.Statement) {
			s.Session.Encoding, s.ParamFormats = c.encoding, []int16{0, 1}
		})
		equal(t, c.encoding, fmt.Sprintln(got.Params[0].Value, got.Params[1].Value, got.root(t).Rows.Mean), c.text+" "+c.text+" 1\n")
	}
}

func TestSettingsAreTheClients(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	pgtest.Exec(t, p.admin, "ALTER ROLE "+p.reader+" SET work_mem = '77MB'", "ALTER ROLE "+p.reader+" SET enable_seqscan = off",
		"ALTER DATABASE "+databaseOf(p.admin)+" SET enable_seqscan = on", "ALTER DATABASE "+databaseOf(p.admin)+" SET random_page_cost = 2",
		"ALTER ROLE "+p.app+" SET random_page_cost = 3")
	address, _, _ := strings.Cut(p.options.Upstream, "?")
	p.options.Upstream = address + "?options=-c%20cpu_tuple_cost%3D5"
	got := p.capture("SELECT * FROM items")
	s := got.catalog.Settings
	equal(t, "settings", []string{s["work_mem"], s["enable_seqscan"], s["random_page_cost"], s["cpu_tuple_cost"]}, "[4096kB on 3 0.01]")
	equal(t, "gaps", len(got.catalog.Gaps), "1")
	if text := string(got.Plan); strings.Contains(text, "77MB") || !strings.Contains(text, `"random_page_cost": "3"`) {
		t.Errorf("the re-run had other settings: %s", text)
	}
}
