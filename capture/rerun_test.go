package capture_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

const (
	rerun    = workload.FromRerun
	estimate = workload.FromEstimate
	none     = workload.NoPlan
)

type guardCase struct {
	sql    string
	source workload.PlanSource
	reason string
}

func (p *production) check(cases []guardCase) {
	for _, c := range cases {
		got := p.capture(c.sql)
		p.t.Run(c.sql, func(t *testing.T) { got.want(t, c.source, c.reason) })
	}
}

func TestWritesAreNotRunAgain(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE SEQUENCE s; GRANT ALL ON s TO PUBLIC; GRANT ALL ON SCHEMA public TO PUBLIC",
		"CREATE FUNCTION wipe() RETURNS void LANGUAGE sql AS 'DELETE FROM items'")
	p.check([]guardCase{
		{"DELETE FROM items", estimate, "changes or locks rows"},
		{"WITH d AS (DELETE FROM items RETURNING id) SELECT * FROM d", estimate, "changes or locks rows"},
		{"SELECT * FROM (SELECT * FROM items FOR UPDATE) s", estimate, "changes or locks rows"},
		{"SELECT nextval('s')", estimate, "volatile function nextval"},
		{"SELECT wipe()", none, "through function public.wipe"},
		{"CREATE TABLE made AS SELECT * FROM items", rerun, ""},
		{"CREATE TABLE made AS WITH d AS (DELETE FROM items RETURNING id) SELECT * FROM d", estimate, "changes or locks rows"},
		{"SELECT * INTO made FROM items", none, "creates a table"},
		{"CREATE MATERIALIZED VIEW made AS SELECT * FROM items", rerun, ""},
		{"EXPLAIN ANALYZE CREATE TABLE made AS SELECT 1", rerun, ""},
		{"COPY (SELECT * FROM items) TO STDOUT", rerun, ""},
		{"COPY (SELECT wipe()) TO STDOUT", none, "through function public.wipe"},
		{"SELECT 1; COMMIT; DELETE FROM items", none, "3 statements"},
		{"COPY items TO STDOUT", none, "not a SELECT"},
	})
	// READ ONLY is the second line of defence.
	p.options.AllowFunctions = []string{"wipe"}
	p.capture("SELECT wipe()").want(t, estimate, "read-only transaction")
	equal(t, "rows, new tables and sequence", pgtest.Value[string](t, p.admin,
		"SELECT concat_ws(' ', count(*), to_regclass('made'), (SELECT is_called FROM s)) FROM items"), "5000 f")
}

func TestWhatTheClientDidNotRunIsNotRun(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	sink, stats := p.captureAll(p.slow("EXPLAIN SELECT id FROM items"), p.slow("EXPLAIN (ANALYZE off) SELECT id FROM items"),
		p.slow("PREPARE p AS SELECT id FROM items"), p.slow("EXPLAIN ANALYZE VERBOSE SELECT name FROM items"))
	equal(t, "ignored, and captured", fmt.Sprint(stats.Ignored, " ", sink.only(t).SQL), "3 SELECT name FROM items")
}

func TestFunctionsWithEffectsAreNotRun(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE EXTENSION dblink; CREATE EXTENSION tablefunc")
	var cases []guardCase
	for _, call := range []string{
		"pg_advisory_lock(1)", "pg_terminate_backend(0)", "pg_create_physical_replication_slot('s')", "pg_switch_wal()", "pg_stat_reset()",
		"pg_logical_emit_message(false, 'a', 'b'::text)", "pg_sleep(0)", "pg_notify('a', 'b')", "lo_create(0)", "random()",
		"set_config('transaction_read_only', NULL, true)", "set_config('role', 'none', true)", "dblink_exec('unopened', 'SELECT 1')",
	} {
		name, _, _ := strings.Cut(call, "(")
		cases = append(cases, guardCase{"SELECT " + call, estimate, name})
	}
	pgtest.Exec(t, p.admin, "GRANT EXECUTE ON FUNCTION pg_switch_wal, pg_stat_reset TO "+p.app)
	p.check(append(cases,
		guardCase{"SELECT txid_current()", none, "txid_current"},
		guardCase{"SELECT * FROM crosstab('SELECT 1') t(a text, b text)", none, "crosstab"},
		guardCase{"SELECT g.pg_advisory_lock FROM generate_series(1::int8, 2) g", estimate, "pg_advisory_lock"},
		guardCase{"SELECT (0.0::float8).pg_sleep", estimate, "pg_sleep"},
		guardCase{"SELECT * FROM pg_locks", estimate, "through view pg_catalog.pg_locks"},
	))
	if got := p.capture("SELECT dblink_connect('password=hunter2 ' || NULL)"); strings.Contains(got.SQL, "hunter2") {
		t.Errorf("a password is stored: %s", got.SQL)
	}
	p.options.AllowFunctions = []string{"pg_catalog.*"}
	p.check([]guardCase{
		{"SELECT random()", rerun, ""},
		{"SELECT pg_advisory_lock(1)", estimate, "pg_advisory_lock"},
		{"SELECT set_config('role', 'none', true)", estimate, "set_config"},
	})
	equal(t, "large objects and slots", pgtest.Value[int](t, p.admin,
		"SELECT (SELECT count(*) FROM pg_largeobject_metadata) + (SELECT count(*) FROM pg_replication_slots)"), "0")
}

func TestNothingOutlastsAnAllowedFunction(t *testing.T) {
	t.Parallel()
	p := newProduction(t, `CREATE FUNCTION noisy() RETURNS void LANGUAGE plpgsql AS $$
		BEGIN PERFORM pg_advisory_lock(1), pg_notify('news', 'from the re-run'); END $$`)
	p.options.AllowFunctions = []string{"public.noisy"}
	listener := pgtest.Connect(t, p.admin)
	must(listener.Exec(t.Context(), "LISTEN news"))
	p.capture("SELECT noisy()").want(t, rerun, "")
	pgtest.Exec(t, p.admin, "SET lock_timeout = '1min'; SELECT pg_advisory_lock(1); NOTIFY news, 'the first'")
	equal(t, "notification", must(listener.WaitForNotification(t.Context())).Payload, "the first")
}

func TestGuardFollowsDefinitions(t *testing.T) {
	t.Parallel()
	p := newProduction(t, `
		CREATE EXTENSION citext; CREATE EXTENSION pg_trgm; CREATE EXTENSION file_fdw;
		CREATE FUNCTION opaque(int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN true; END';
		CREATE FUNCTION clear(int) RETURNS int LANGUAGE sql AS 'SELECT max(id) FROM items WHERE id < $1';
		CREATE FUNCTION looping(int) RETURNS int LANGUAGE sql AS 'SELECT CASE WHEN $1 > 0 THEN looping($1 - 1) ELSE clear(2) END';
		CREATE FUNCTION lying() RETURNS float8 LANGUAGE sql STABLE AS 'SELECT random()';
		CREATE FUNCTION defaulted(b boolean = opaque(1)) RETURNS boolean LANGUAGE sql AS 'SELECT b';
		CREATE FUNCTION of_row(items) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
		CREATE FUNCTION step(int, int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
		CREATE AGGREGATE gather(int) (sfunc = step, stype = int);
		CREATE OPERATOR ### (function = step, leftarg = int, rightarg = int);
		CREATE DOMAIN checked AS int CHECK (opaque(VALUE));
		CREATE TABLE stored (c checked);
		CREATE TYPE colour AS ENUM ('red'); CREATE TABLE painted (c colour);
		CREATE FUNCTION mix(colour, colour) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
		CREATE OPERATOR + (function = mix, leftarg = colour, rightarg = colour);
		CREATE TYPE shape AS ENUM ('round'); CREATE TABLE shaped (s shape);
		CREATE FUNCTION corners(shape) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 0; END';
		CREATE CAST (shape AS int) WITH FUNCTION corners(shape) AS IMPLICIT;
		CREATE VIEW napping AS SELECT pg_sleep(0)::text AS nap; CREATE VIEW outer_view AS SELECT * FROM napping;
		CREATE TABLE secured (n int); ALTER TABLE secured ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON secured USING (random() < 2);
		CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
		CREATE TABLE parent (n int) PARTITION BY LIST (n);
		CREATE FOREIGN TABLE far PARTITION OF parent DEFAULT SERVER files OPTIONS (filename 'PG_VERSION');
		CREATE SCHEMA hidden; CREATE FUNCTION hidden.clear(int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
		CREATE FUNCTION elsewhere() RETURNS int LANGUAGE sql SET search_path = hidden AS 'SELECT clear(1)'`)
	cases := []guardCase{
		{"SELECT id + 1, now(), lower(name)::citext = 'a', name % 'b' FROM items TABLESAMPLE system (1)", rerun, ""},
		{"SELECT clear(5), looping(1)", rerun, ""},
		{"SELECT * FROM stored", rerun, ""},
		{"SELECT opaque(1)", none, "plpgsql function public.opaque"},
		{"SELECT lying()", none, "through function public.lying, it calls the volatile function random"},
		{"SELECT defaulted()", none, "opaque"},
		{"SELECT elsewhere()", none, "hidden.clear"},
		{"SELECT i.of_row FROM items i", none, "of_row"},
		{"SELECT gather(id) FROM items", none, "step"},
		{"SELECT 1 ### 2", none, "step"},
		{"SELECT 1::checked", none, "through domain public.checked"},
		{"SELECT c + c FROM painted", none, "mix"},
		{"SELECT abs(s) FROM shaped", none, "corners"},
		{"SELECT * FROM outer_view", estimate, "through view public.napping"},
		{"SELECT * FROM secured", estimate, "random"},
		{"SELECT * FROM parent", estimate, "foreign table public.far"},
	}
	if pgtest.Major(t) >= 14 {
		pgtest.Exec(t, p.admin, "CREATE FUNCTION good() RETURNS int RETURN clear(1); CREATE FUNCTION bad() RETURNS boolean BEGIN ATOMIC SELECT opaque(1); END")
		cases = append(cases, guardCase{"SELECT good()", rerun, ""}, guardCase{"SELECT bad()", none, "opaque"})
	}
	p.check(cases)
	p.capture("SELECT clear(1)", after("SET search_path = hidden, public")).want(t, none, "hidden.clear")
	p.capture(`SELECT 'a\', ' || random() --'`, after("SET standard_conforming_strings = off")).want(t, none, "backslashes")
	equal(t, "the snapshot without a plan", p.capture("SELECT opaque(id) FROM items").tables(), "[items]")
	p.options.AllowFunctions = []string{"opaque"}
	p.capture("SELECT opaque(1), 1::checked").want(t, rerun, "")
}

func TestSuperuserServesOnlySuperusers(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.Upstream = p.admin
	got := p.capture("SELECT * FROM items WHERE id = $1", bound("1"))
	got.want(t, none, "superuser")
	equal(t, "parameters", got.params(), "[integer=1;]")
	p.capture("SELECT * FROM items", func(s *traffic.Statement) { s.Session.User = "postgres" }).want(t, rerun, "")
}

func TestTimeoutsAndBudget(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.AllowFunctions, p.options.StatementTimeout = []string{"pg_sleep"}, time.Second
	timedOut := func(s *traffic.Statement) { s.TimedOut, s.SQLState, s.Tag = true, "57014", "" }
	p.capture("SELECT pg_sleep(600)", timedOut, after("SET statement_timeout = 0")).want(t, estimate, "stopped after 1s")
	p.capture("SELECT * FROM items", timedOut, after("SET statement_timeout = 1")).want(t, rerun, "")
	p.capture("SELECT 1 / (id - 1) FROM items", func(s *traffic.Statement) { s.SQLState = "22012" }).want(t, estimate, "22012")
	if got := p.capture("SELECT name::int FROM items"); got.Reason != "not re-run: the re-run failed with SQLSTATE 22P02" {
		t.Errorf("the reason may quote a row: %s", got.Reason)
	}

	p.options.StatementTimeout, p.options.Budget = time.Hour, time.Second
	sink, _ := p.captureAll(p.slow("SELECT pg_sleep(600)"), p.slow("SELECT * FROM items"))
	sink.with(t, "pg_sleep").want(t, estimate, "stopped after 1s")
	sink.with(t, "items").want(t, estimate, "re-runs may take 1s an hour")

	p.options.LockTimeout = 20 * time.Millisecond
	must(pgtest.Connect(t, p.admin).Exec(t.Context(), "BEGIN; LOCK items"))
	if _, stats := p.captureAll(p.slow("SELECT * FROM items", after("SET lock_timeout = 0"))); stats.Failed != 1 {
		t.Errorf("on a locked table: %+v", stats)
	}
}

func TestBinaryParameters(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	got := p.capture("SELECT $3::float8, $4::date, $5::text, $6::text FROM items WHERE id < $1 AND kind = ANY ($2)", after("SET extra_float_digits = -5", "SET DateStyle = German"),
		func(s *traffic.Statement) {
			s.ParamOIDs, s.ParamFormats = []uint32{20}, []int16{1, 0, 1, 1, 1, 1}
			s.Params = [][]byte{{0, 0, 0, 1, 0, 0, 0, 0}, []byte("{1,2}"), {0x3f, 0xd5, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55}, {0, 0, 0, 1}, nil, {}}
		})
	equal(t, "parameters", got.params(), "[bigint=4294967296; integer[]={1,2}; "+
		"double precision=0.3333333333333333; date=2000-01-02; text=NULL; text=;]")
	equal(t, "rows", got.root(t).Rows.Mean, "2")
	p.capture("SELECT * FROM items WHERE id = $1", bound("too long for an int"), func(s *traffic.Statement) { s.ParamFormats = []int16{1} }).
		want(t, none, "cannot be bound")
}

func TestCustomAndGenericPlans(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	const sql = "SELECT * FROM items WHERE kind = $1"
	runs := func(n int) change { return func(s *traffic.Statement) { s.Executions = n } }
	custom := p.capture(sql, bound("0"), runs(5))
	equal(t, "the fifth run", fmt.Sprintln(custom.Generic, custom.scan(t).Type), "false Seq Scan\n")
	for name, change := range map[string]change{"the sixth run": runs(6), "forced": after("SET plan_cache_mode = force_generic_plan")} {
		generic := p.capture(sql, bound("0"), change)
		generic.want(t, rerun, "")
		if scan := generic.scan(t); !generic.Generic || scan.IndexCond+scan.RecheckCond != "(items.kind = $1)" || scan.Rows.Mean != 4500 {
			t.Errorf("%s: generic is %t in %s", name, generic.Generic, generic.Plan)
		}
	}
	p.capture(sql, bound("0"), runs(6)).wantCaveat(t, "custom or a generic plan")
	equal(t, "forced custom", p.capture(sql, bound("0"), runs(9), after("SET plan_cache_mode = force_custom_plan")).Generic, "false")
}

func TestSessionStateIsFollowed(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE SCHEMA other; CREATE TABLE other.items AS SELECT 1 AS id")
	startup := func(s *traffic.Statement) {
		s.Session.Startup = map[string]string{"options": `-c search_path=other,\ public --work-mem=2MB`, "user": p.app, "timezone": "Asia/Tokyo"}
	}
	withParams := func(s *traffic.Statement) {
		s.Session.History = []traffic.Change{{Request: traffic.Request{
			SQL: "SELECT pg_catalog.set_config($1, $2, $3)", Params: [][]byte{[]byte("search_path"), []byte("other"), {1}},
		}}}
	}
	for _, c := range []struct {
		name    string
		changes []change
		want    string
	}{
		{"startup", []change{startup}, "other map[TimeZone:Asia/Tokyo search_path:other, public work_mem:2MB]"},
		{"reset to startup", []change{startup, after("SET search_path = public;", "SET TIME ZONE 'CET';", "RESET ALL;")}, "other map[TimeZone:Asia/Tokyo search_path:other, public work_mem:2MB]"},
		{"local", []change{after("SET search_path = public;", "SET LOCAL search_path = other")}, "other map[search_path:other]"},
		{"local, committed", []change{after("SET LOCAL search_path = other;", "SELECT set_config('work_mem', '1MB', true);")}, "public map[]"},
		{"set_config", []change{after("SELECT set_config('search_path', 'other', false);")}, "other map[search_path:other]"},
		{"bound set_config", []change{withParams}, "other map[search_path:other]"},
		{"reset", []change{after("SET SCHEMA 'other';", "RESET search_path;")}, "public map[]"},
		{"unread and computed", []change{after("SELECT set_config('app.request', md5('a'), false);")}, "public map[]"},
	} {
		got := p.capture("SELECT * FROM items", c.changes...)
		got.want(t, rerun, "")
		equal(t, c.name, fmt.Sprint(got.scan(t).Schema, " ", got.Session.Settings), c.want)
	}
	p.capture("SELECT * FROM items", after("SELECT set_config('work_mem', name, false) FROM items;")).want(t, estimate, "work_mem to a computed value")
	p.capture("SELECT * FROM items", func(s *traffic.Statement) { s.Session.HistoryLost = true }).want(t, estimate, "settings are unknown")
}

func TestRowSecurity(t *testing.T) {
	t.Parallel()
	p := newProduction(t, "CREATE TABLE notes AS SELECT g % 2 AS tenant FROM generate_series(1, 10) g; ALTER TABLE notes ENABLE ROW LEVEL SECURITY")
	auditor := newRole(t, p.admin, "auditor")
	pgtest.Exec(t, p.admin, "GRANT SELECT ON notes TO "+auditor, "GRANT "+auditor+" TO "+p.app, "ALTER ROLE "+p.app+" NOINHERIT",
		"CREATE POLICY own ON notes USING (tenant = current_setting('app.tenant', true)::int OR current_user = '"+auditor+"')")
	const sql = "SELECT * FROM notes"
	got := p.capture(sql, after("SET app.tenant = 1"))
	equal(t, "a tenant's rows", fmt.Sprint(got.root(t).Rows.Mean, got.Session.Settings), "5 map[app.tenant:1]")
	got = p.capture(sql, after("SET app.tenant = 1", "SET ROLE "+auditor))
	equal(t, "after SET ROLE", fmt.Sprint(got.root(t).Rows.Mean, " ", got.Session.Role), "10 "+auditor)
	p.capture(sql).want(t, rerun, "") // the setting is optional, and nothing could have set it
	p.capture("SELECT current_setting('app.tenant')").want(t, estimate, "reads the setting app.tenant")
	pgtest.Exec(t, p.admin, "CREATE FUNCTION enter(text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.' || 'tenant', $1, false) $$")
	p.capture(sql).want(t, estimate, "reads the setting app.tenant")

	pgtest.Exec(t, p.admin, "REVOKE "+p.app+" FROM "+p.reader, "CREATE SCHEMA AUTHORIZATION "+p.app,
		"CREATE TABLE "+p.app+".items AS SELECT 1; GRANT USAGE ON SCHEMA "+p.app+" TO PUBLIC; GRANT SELECT ON "+p.app+".items TO PUBLIC")
	p.capture(sql, after("SET app.tenant = 1")).want(t, none, "GRANT")
	got = p.capture("SELECT * FROM items")
	got.want(t, rerun, "")
	got.wantCaveat(t, "not as the client's role")
	equal(t, "$user", got.scan(t).Schema, p.app)
}

func TestWhatOnlyTheClientSees(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	for _, ddl := range []string{"CREATE TEMP TABLE items (id int);", "SELECT 1 INTO TEMP items;", "CREATE VIEW pg_temp.items AS SELECT 1;"} {
		got := p.capture("SELECT * FROM items", after(ddl), p.noticed(ddl, "SELECT * FROM items"))
		got.want(t, none, "temporary table items")
		equal(t, "tables", got.tables(), "[]")
	}
	p.capture("SELECT * FROM public.items", after("CREATE TEMP TABLE items (id int);")).want(t, rerun, "")
	p.capture("SELECT * FROM items", after("CREATE TEMP TABLE items (id int);", "DROP TABLE items;")).want(t, rerun, "")

	got := p.capture("SELECT * FROM items", took(time.Hour), func(s *traffic.Statement) { s.Session.Wrote, s.Rows = true, 5001 })
	got.wantCaveat(t, "uncommitted changes")
	got.wantCaveat(t, "the client got 5001 rows, and the re-run 5000")
	got.wantCaveat(t, "the client waited 1h0m0s")
	equal(t, "the client's time", got.Worst, "1h0m0s")
}

func TestReplica(t *testing.T) {
	t.Parallel()
	primary := pgtest.Start(t, pgtest.Options{Settings: map[string]string{"wal_level": "replica", "max_wal_senders": "2"}})
	p := newProductionAt(t, primary.Database(t))
	primary.Stop(t)
	standby := pgtest.Start(t, pgtest.Options{Settings: map[string]string{"wal_level": "replica", "max_wal_senders": "2"}})
	standby.Stop(t)
	makeStandby(t, primary.DataDir(), standby.DataDir())
	primary.Restart(t)
	standby.Restart(t)
	pgtest.Exec(t, p.admin, "DELETE FROM items") // the standby follows no one, so it keeps its rows

	const sql = "SELECT * FROM items"
	p.options.Replica = as(standby.URL("postgres"), p.reader)
	got := p.capture(sql)
	got.wantCaveat(t, "replica")
	equal(t, "the standby's rows", got.root(t).Rows.Mean, "5000")
	standby.Stop(t)
	p.capture(sql).want(t, estimate, "replica cannot be reached")
	p.options.Replica = p.options.Upstream
	p.capture(sql).want(t, estimate, "not a physical standby")
}

// makeStandby replaces a stopped server's data with another's, and keeps its configuration.
func makeStandby(t *testing.T, from, to string) {
	const script = `for part in base global pg_wal pg_xact pg_multixact; do rm -r "$2/$part" && cp -a "$1/$part" "$2" || exit; done`
	if output, err := exec.Command("sh", "-c", script, "sh", from, to).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if err := os.WriteFile(filepath.Join(to, "standby.signal"), nil, 0o666); err != nil {
		t.Fatal(err)
	}
	if err := os.Chmod(filepath.Join(to, "standby.signal"), 0o666); err != nil { // the server may run as another user
		t.Fatal(err)
	}
}
