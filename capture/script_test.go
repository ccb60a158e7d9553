package capture_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func numbers(t *testing.T) capture.Options {
	admin := pgtest.Database(t)
	pgtest.Exec(t, admin, `CREATE TABLE t AS SELECT g AS n FROM generate_series(1, 100) g; ANALYZE t;
		CREATE SCHEMA "Other"; CREATE TABLE "Other".t AS SELECT 1 AS n;
		CREATE FUNCTION wipe() RETURNS void LANGUAGE sql AS 'DELETE FROM t'`)
	return capture.Options{Upstream: admin}
}

func TestScriptFollowsSettingsAndParameters(t *testing.T) {
	t.Parallel()
	sink, err := runScript(t, numbers(t), capture.Script{SQL: `-- a comment; with a semicolon
		\timing on
		SELECT * FROM t WHERE n < 11 /* inside */ AND ';' <> '';;
		SET work_mem = '1MB'; SET search_path TO "Other", public;
		BEGIN; SET LOCAL enable_seqscan = off;
		EXPLAIN (ANALYZE, COSTS off) SELECT * FROM t;
		COMMIT; RESET search_path;
		PREPARE p(numeric, varchar(3)) AS SELECT * FROM t WHERE n < $1 AND $2 IS NULL AND $3;
		EXECUTE p(2 + 2, NULL, true);
		SET plan_cache_mode = force_generic_plan;
		EXECUTE p(8, NULL, 'yes');
		SELECT * FROM t WHERE n = $1 -- no semicolon`})
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, r := range sink.records {
		got = append(got, fmt.Sprintln(r.Name, r.SQL, r.Source, r.root(t).Rows.Mean, r.Session.Settings, r.params(), r.Generic))
	}
	equal(t, "records", strings.Join(got, ""), `q-1 SELECT * FROM t WHERE n < 11 /* inside */ AND ';' <> '' rerun 10 map[] [] false
q-2 SELECT * FROM t rerun 1 map[enable_seqscan:off search_path:"Other", public work_mem:1MB] [] false
q-3 SELECT * FROM t WHERE n < $1 AND $2 IS NULL AND $3 rerun 3 map[work_mem:1MB] [numeric=4; character varying=NULL; boolean=t;] false
q-4 SELECT * FROM t WHERE n < $1 AND $2 IS NULL AND $3 rerun 7 map[plan_cache_mode:force_generic_plan work_mem:1MB] [numeric=8; character varying=NULL; boolean=t;] true
q-5 SELECT * FROM t WHERE n = $1 estimate 0 map[plan_cache_mode:force_generic_plan work_mem:1MB] [integer=?;] true
`)
	equal(t, "the table on the path", sink.records[1].catalog.Tables[0].Name, "Other.t")
	equal(t, "work_mem of the snapshot", sink.records[1].catalog.Settings["work_mem"], "4MB")
}

func TestScriptGoesOnAfterErrors(t *testing.T) {
	t.Parallel()
	sink, err := runScript(t, numbers(t), capture.Script{SQL: `SELECT 'é'
		FORM t;
		SELECT n,
		       missing FROM t;
		DROP TABLE t;
		SELECT * INTO u FROM t;
		EXECUTE nothing;
		SELECT 1` + strings.Repeat("+1", 200000) + `;
		SELECT count(*) FROM t;
		SET work_mem = 'lots'; SELECT 2`})
	wantError(t, err, "dir/q.sql:2: syntax error", `dir/q.sql:4: ERROR: column "missing"`, "dir/q.sql:5: the statement cannot be captured",
		"q.sql:6: the statement cannot be captured: SELECT INTO", `q.sql:7: no PREPARE of "nothing"`, "q.sql:8: the statement nests", "q.sql:10: SET work_mem")
	equal(t, "the good statement", sink.only(t).SQL, "SELECT count(*) FROM t")

	for sql, want := range map[string]string{"-- nothing\n": "q.sql:1: there is no statement", "SELECT 1;\n\nSELECT 'open": "q.sql:3: unterminated quoted string"} {
		_, err = runScript(t, capture.Options{Upstream: pgtest.Shared(t).URL("postgres")}, capture.Script{SQL: sql})
		wantError(t, err, want)
	}
}

func TestScriptWrites(t *testing.T) {
	t.Parallel()
	options := numbers(t)
	for _, sql := range []string{"UPDATE t SET n = 0", "WITH d AS (DELETE FROM t RETURNING n) SELECT * FROM d", "SELECT * FROM t FOR UPDATE", "SELECT wipe()"} {
		_, err := runScript(t, options, capture.Script{SQL: sql})
		wantError(t, err, "--allow-writes")
		sink, err := runScript(t, options, capture.Script{SQL: sql, AllowWrites: true})
		if err != nil {
			t.Fatal(err)
		}
		sink.only(t).want(t, workload.FromRerun, "")
		equal(t, sql+" writes", sink.only(t).Writes, "true")
		equal(t, "the rows after "+sql, pgtest.Value[int](t, options.Upstream, "SELECT sum(n) FROM t"), "5050")
	}
}

func TestSnapshotOfAWriteComesBeforeIt(t *testing.T) {
	t.Parallel()
	options := numbers(t)
	pgtest.Exec(t, options.Upstream, `CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
		CREATE TRIGGER audit AFTER INSERT ON t EXECUTE FUNCTION pass()`)
	pages := pgtest.Value[int](t, options.Upstream, "SELECT pg_relation_size('t') / 8192")
	sink, err := runScript(t, options, capture.Script{SQL: "INSERT INTO t SELECT a.n FROM t a, t b", AllowWrites: true})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "pages", sink.only(t).catalog.Tables[0].Size.Pages, fmt.Sprint(pages))
	if !slices.ContainsFunc(sink.only(t).catalog.Objects, func(o catalog.Object) bool { return strings.HasPrefix(o.DDL, "CREATE TRIGGER audit") }) {
		t.Error("the snapshot lacks the trigger")
	}
}

func TestScriptSettlesForAnEstimate(t *testing.T) {
	t.Parallel()
	options := numbers(t)
	options.StatementTimeout = time.Second
	captureOne(t, options, "SET statement_timeout = 0; SELECT pg_sleep(600) FROM t").want(t, workload.FromEstimate, "statement timeout of 1s")
}

func TestScriptKeepsOnlySettingsThatMatter(t *testing.T) {
	t.Parallel()
	admin := everything(t)
	role := newReader(t, admin)
	database := "ALTER DATABASE " + databaseOf(admin)
	pgtest.Exec(t, admin, database+" SET app.jwt_secret = 'hunter2'", database+" SET app.unread = 'hunter2'", database+" SET random_page_cost = 1.5",
		database+" SET pg_trgm.similarity_threshold = 0.7", "ALTER ROLE "+role+" SET jit = off")
	got := captureOne(t, capture.Options{Upstream: as(admin, role)}, `SET app.tenant = 1;
		SELECT current_setting('app.jwt_secret') % 'a' FROM notes`)
	if strings.Contains(asJSON(got.Query)+asJSON(got.catalog), "hunter2") {
		t.Error("a secret is stored")
	}
	got.wantCaveat(t, "app.jwt_secret is not stored")
	equal(t, "rows under the policy", got.root(t).Rows.Mean, "5")
	equal(t, "session", got.Session.Settings, "map[app.tenant:1]")
	for name, want := range map[string]string{
		"random_page_cost": "1.5", "jit": "off", "pg_trgm.similarity_threshold": "0.7", "search_path": `"$user", public`,
		"max_parallel_workers_per_gather": "2", "statement_timeout": "",
	} {
		equal(t, name, got.catalog.Settings[name], want)
	}
}

func TestScriptHidesThePassword(t *testing.T) {
	t.Parallel()
	server := pgtest.Shared(t)
	for _, url := range []string{"postgres://nobody:hunter2@" + server.Addr() + "/postgres", "postgres://nobody:hunter2@127.0.0.1:port/postgres"} {
		_, err := runScript(t, capture.Options{Upstream: url}, capture.Script{SQL: "SELECT 1; SELECT 2"})
		if !errors.Is(err, capture.ErrUnreachable) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
}
