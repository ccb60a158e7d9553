package proxy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

const explainAll = `LOAD 'auto_explain'; SET auto_explain.log_analyze = on; SET auto_explain.log_verbose = on;
	SET auto_explain.log_format = json; SET auto_explain.log_level = notice; SET auto_explain.log_min_duration = 0`

// series is a statement whose plan shows, by its row count, which parameter it ran with.
const series = "SELECT * FROM generate_series(1, $1::int)"

func planOf(t *testing.T, s *Statement) string {
	t.Helper()
	if s.OwnPlan() == nil {
		t.Fatalf("%q has no plan: %s", s.SQL, s.NoPlan)
	}
	return s.OwnPlan().Text
}

// eachHasItsOwnPlan checks the runs of series.
func (r *rig) eachHasItsOwnPlan(runs int) {
	r.t.Helper()
	equal(r.t, "runs", len(r.all(series)), runs)
	for _, s := range r.all(series) {
		contains(r.t, planOf(r.t, s), `"Actual Rows": `+string(s.Params[0]))
	}
	equal(r.t, "unmatched plans", r.Stats().PlansLost["unmatched"], 0)
}

func eachExplainingRig(t *testing.T, test func(t *testing.T, r *rig, w twin), setups ...setup) {
	t.Helper()
	eachRig(t, func(t *testing.T, r *rig) {
		pgtest.Exec(t, r.direct, "CREATE TABLE items (n int)")
		w := r.twin()
		w.run(explainAll)
		test(t, r, w)
	}, append([]setup{everyStatement}, setups...)...)
}

func TestImitatedPlanReachesTheClientAndIsNotKept(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		got := w.ask(query(`DO $$BEGIN RAISE NOTICE E'duration: 1.000 ms  plan:\n{"Query Text": "x"}'; END$$`))
		contains(t, got.field(wire.NoticeResponse, wire.FieldMessage), "duration: 1.000 ms")
		equal(t, "plans", len(r.one("RAISE").Plans), 0)
	})
}

func TestPlanIsAttachedWhetherItComesBeforeOrAfterTheTag(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		w.run("SELECT 'simple \"quoted\" \\ \x01\n\tend'")
		contains(t, planOf(t, r.one("simple")), "Result")
		w.ask(synced(extended(series, "11"))...)
		r.eachHasItsOwnPlan(1)
		w.ask(synced(extended("INSERT INTO items VALUES ($1)", "1"))...)
		contains(t, planOf(t, r.one("INSERT")), "ModifyTable")
	})
}

func TestLatePlansFindTheirPortals(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		w.run("BEGIN")
		w.ask(synced(extended(series, "11"))...)
		r.none(series)
		w.ask(synced(extended(series, "12"))...) // the first plan comes during this Bind
		w.run("SELECT 'a Query drops the second portal'")
		w.ask(&pgproto3.Parse{Query: series}, bind("a", "", "13"), bind("b", "", "14"),
			&pgproto3.Execute{Portal: "a"}, &pgproto3.Execute{Portal: "b", MaxRows: 14}, syncMessage)
		w.ask(&pgproto3.Close{ObjectType: 'P', Name: "b"}, syncMessage)
		w.run("COMMIT")
		w.ask(synced(extended(series, "15"), extended(series, "16"), extended(series, "17"))...)
		r.eachHasItsOwnPlan(7)

		w.run("BEGIN", "DECLARE c CURSOR FOR SELECT * FROM generate_series(1, 99)", "FETCH 18 FROM c", "CLOSE c", "COMMIT")
		contains(t, planOf(t, r.one("DECLARE")), `"Actual Rows": 18`)
	})
}

func TestEqualPortalsDroppedTogetherGetNoWrongPlan(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		w.run("BEGIN")
		w.ask(&pgproto3.Parse{Query: series}, bind("a", "", "11"), bind("b", "", "12"),
			&pgproto3.Execute{Portal: "a"}, &pgproto3.Execute{Portal: "b"}, syncMessage)
		w.run("COMMIT")
		equal(t, "runs", len(r.all(series)), 2)
		for _, s := range r.all(series) {
			equal(t, "plans", len(s.Plans), 0)
		}
		equal(t, "unmatched plans", r.Stats().PlansLost["unmatched"], 2)
	})
}

func TestPlansClearTheFastMembersOfABatch(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		r.steer(func(p *Policy) { p.Threshold = time.Second })
		w.proxied.ask(synced(extended("SELECT 'fast 1'"), extended("SELECT pg_sleep(1)"), extended("SELECT 'fast 2'"))...)
		between(t, r.one("pg_sleep").OwnPlan().Duration, time.Second, patience)
		r.none("fast")
	})
}

func TestMissingPlanHasAReason(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		w.run("COPY items TO STDOUT")
		equal(t, "COPY", r.one("COPY").NoPlan, "auto_explain sent no plan")

		w.run("BEGIN")
		w.ask(&pgproto3.Parse{Query: "SELECT 'rolled back'"}, bind("p", ""), &pgproto3.Execute{Portal: "p"}, syncMessage)
		w.run("ROLLBACK")
		equal(t, "ROLLBACK", r.one("rolled back").NoPlan, "auto_explain sent no plan")

		w.run("BEGIN")
		w.ask(synced(extended("SELECT 'before an error'"))...)
		w.ask(synced(extended("SELEC"))...)
		contains(t, r.one("before an error").NoPlan, "its transaction failed")
		w.run("ROLLBACK")

		w.ask(query("SET LOCAL statement_timeout = 200; SELECT pg_sleep(600)"))
		s := r.one("pg_sleep")
		contains(t, fmt.Sprint(s.TimedOut, " ", s.NoPlan), "true auto_explain sends no plan for a statement that fails")

		w.run("BEGIN")
		w.ask(synced(extended("SELECT 'before leaving'"))...)
		check(t, w.proxied.Close())
		s = r.one("before leaving")
		equal(t, "after a disconnect", fmt.Sprint(s.TimedOut, " ", s.NoPlan), "false auto_explain sent no plan")
	})
}

func TestWaitForAPlanIsBounded(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		w.run("BEGIN")
		w.ask(synced(extended(series, "1"))...)
		contains(t, r.one(series).NoPlan, "its transaction stayed open")
		w.run("COMMIT")
		r.one(series)
	}, func(o *Options, _ *Policy) { o.PlanWait = 50 * time.Millisecond })
}

func TestLockWaitCountsInLatencyButNotInThePlan(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		const wait = 300 * time.Millisecond
		blocked := func(sql string, batch ...message) {
			w.direct.run("BEGIN", "LOCK items")
			w.proxied.send(batch...)
			awaitRunning(t, r.direct, sql)
			time.Sleep(wait)
			w.direct.run("COMMIT")
			w.proxied.until(wire.ReadyForQuery)
		}
		blocked("TABLE items", query("TABLE items"))
		s := r.one("TABLE items")
		between(t, s.Latency-s.OwnPlan().Duration, wait, patience)

		const prepared = "SELECT n FROM items"
		blocked(prepared, &pgproto3.Parse{Name: "s", Query: prepared}, syncMessage)
		w.proxied.ask(bind("", "s"), &pgproto3.Execute{}, syncMessage)
		between(t, r.one(prepared).Latency, wait, patience)
	})
}

func TestClientMinMessagesSilencesNoticeButNotInfo(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		w.run("SET client_min_messages = error", "SELECT 'at notice'", "SET auto_explain.log_level = info", "SELECT 'at info'")
		contains(t, r.one("at notice").NoPlan, "client_min_messages")
		planOf(t, r.one("at info"))
	})
}

// ordinaryRole returns a role that has auto_explain as the documentation sets it up, at the given level.
func ordinaryRole(r *rig, level string) string {
	role := "app_" + pgtest.Value[string](r.t, r.direct, "SELECT current_database()::text")
	pgtest.Exec(r.t, r.direct, strings.ReplaceAll(`CREATE ROLE app LOGIN;
		ALTER ROLE app SET session_preload_libraries = auto_explain;
		ALTER ROLE app SET auto_explain.log_min_duration = 0;
		ALTER ROLE app SET auto_explain.log_level = `+level, "app", role))
	return role
}

func TestRoleSettingsGivePlansWithNothingInjected(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		role := ordinaryRole(r, "info")
		w := twin{login(t, as(t, r.direct, role, "")), login(t, as(t, r.url, role, ""))}
		w.run("SELECT name, setting FROM pg_settings WHERE source = 'client'")
		contains(t, planOf(t, r.one("pg_settings")), "Function Scan")
		equal(t, "a client that bypasses the proxy", w.direct.ask(query("SELECT 1")).types(), "TDNCZ")

		showing := newRig(t, r.direct, everyStatement, func(o *Options, _ *Policy) { o.ShowPlans = true })
		equal(t, "with ShowPlans", login(t, as(t, showing.url, role, "")).ask(query("SELECT 1")).types(), "TDNCZ")
		planOf(t, showing.one("SELECT 1"))
	}, everyStatement)
}

func TestLogLevelPlansAreRequestedAndOtherLogMessagesHidden(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		role := ordinaryRole(r, "log")
		w := twin{login(t, as(t, r.direct, role, "")), login(t, as(t, r.url, role, ""))}
		const raise = "DO $$BEGIN RAISE LOG 'log'; RAISE NOTICE 'notice'; END$$"
		w.run("DISCARD ALL", "SELECT 'planned'", raise, "SET client_min_messages = log", raise, "RESET client_min_messages", raise)
		planOf(t, r.one("planned"))
		w.run("SET client_min_messages = warning", "SELECT 'silenced'")
		contains(t, r.one("silenced").NoPlan, "client_min_messages")

		for _, own := range [][]string{{"client_encoding", "LATIN1"}, {"options", "-c client-min-messages=warning"}} {
			twin{login(t, as(t, r.direct, role, ""), own...), login(t, as(t, r.url, role, ""), own...)}.run("SHOW client_min_messages")
		}
	}, everyStatement, func(o *Options, _ *Policy) { o.RequestLogPlans = true })
}

func TestPlansToAConvertingClientDrawAWarning(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		pgtest.Exec(t, r.direct, "CREATE VIEW signs AS SELECT n FROM items WHERE n::text = '€'")
		w.run("SET client_encoding = LATIN1")
		equal(t, "the server's failure", w.ask(query("TABLE signs")).sqlState(), "22P05")
		r.awaitLog("turn plan notices off for this role")
	})
}

func TestPlansOfAMultiStatementQueryAndOfExecute(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		for i, format := range []string{"json", "text", "yaml"} {
			w.run("SET auto_explain.log_format = "+format,
				fmt.Sprintf("SELECT * FROM generate_series(1, 2) a%d; SELECT * FROM items b%[1]d", i),
				fmt.Sprintf("PREPARE p%d AS SELECT count(*) FROM items WHERE n = $1; SELECT 1", i), fmt.Sprintf("EXECUTE p%d(1)", i))
			contains(t, planOf(t, r.one(fmt.Sprint(") a", i))), "Function Scan")
			contains(t, planOf(t, r.one(fmt.Sprint("items b", i))), "Seq Scan")
			contains(t, planOf(t, r.one(fmt.Sprint("EXECUTE p", i))), "Aggregate")
		}
	})
}

func TestNestedAndParallelPlans(t *testing.T) {
	eachExplainingRig(t, func(t *testing.T, r *rig, w twin) {
		pgtest.Exec(t, r.direct, "CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM items); END'")
		kinds := func(s *Statement) (nested string) {
			for _, plan := range s.Plans {
				nested += map[bool]string{true: "n", false: "O"}[plan.Nested]
			}
			return nested
		}
		w.run("DO $$BEGIN PERFORM * FROM items; END$$", "SET auto_explain.log_nested_statements = on",
			"SELECT total(), total()", "SELECT total() FROM generate_series(1, 50)")
		equal(t, "DO", kinds(r.one("PERFORM")), "n")
		equal(t, "function calls", kinds(r.one("total(), total()")), "nnO")
		equal(t, "many function calls", kinds(r.one("(1, 50)")), "nnnnnnnnO")

		w.run("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0", "SELECT sum(n) FROM items")
		contains(t, planOf(t, r.one("sum(n)")), "Gather")
		equal(t, "parallel query", kinds(r.one("sum(n)")), "O")
	})
}
