package proxy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

// between checks a latency against what was slept, and against the wall clock less the client's pauses.
func between(t *testing.T, got, least, most time.Duration) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("latency is %s, want %s to %s", got, least, most)
	}
}

func TestStatementKeepsItsParametersExactly(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		const sql = "SELECT $1::int8, $2::text, $3::text FROM " + nap
		start := time.Now()
		r.twin("application_name", "shop").ask(
			&pgproto3.Parse{Query: sql, ParameterOIDs: []uint32{20, 0}},
			&pgproto3.Bind{ParameterFormatCodes: []int16{1, 0, 0}, Parameters: [][]byte{{0, 0, 0, 0, 0, 0, 0, 9}, nil, {}}},
			&pgproto3.Describe{ObjectType: 'P'}, &pgproto3.Execute{}, syncMessage)
		s := r.one(nap)
		equal(t, "request", fmt.Sprint(s.SQL, s.ParamOIDs, s.ParamFormats, s.Params), sql+"[20 0] [1 0 0] [[0 0 0 0 0 0 0 9] [] []]")
		equal(t, "NULL differs from empty", s.Params[1] == nil && s.Params[2] != nil, true)
		equal(t, "outcome", fmt.Sprint(s.Tag, "/", s.Rows, s.Batch, s.Piecewise, s.TimedOut), "SELECT 1/1 0 false false")
		equal(t, "session", s.Session.User+" "+s.Session.Application, "postgres shop")
		contains(t, r.direct, "/"+s.Session.Database)
		between(t, s.Latency, slow, time.Since(start))
		between(t, s.Started.Sub(start), 0, time.Since(start))
	})
}

func TestBatchSharesOneTimeAndSaysSo(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		w.ask(synced(extended("SELECT 'piped 1', "+nap), extended("SELECT 'piped 2'"), extended("SELECT 'piped 3', "+nap))...)
		w.run("SELECT 'multi; 1', " + nap + "; ; SELECT $$multi; 2$$ /* ; */ ; SELECT 'multi; 3', " + nap + ";")
		for _, kind := range []string{"piped", "multi"} {
			members := r.all(kind)
			equal(t, "members", len(members), 3)
			for _, s := range members {
				equal(t, "batch", s.Batch, 3)
				equal(t, "latency is the batch's", s.Latency, members[0].Latency)
				between(t, s.Latency, 2*slow, patience)
			}
		}
		equal(t, "second statement", r.all("multi")[1].SQL, "SELECT $$multi; 2$$ /* ; */")

		w.ask(synced(extended("BEGIN"), extended("SET LOCAL work_mem = '5MB'"), extended("SELECT 'alone', "+nap), extended("COMMIT"))...)
		equal(t, "batch of one, with transaction control", r.one("alone").Batch, 0)
		r.none("BEGIN")
		r.none("COMMIT")
	})
}

func TestLongPipelineKeepsItsOneSlowStatement(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		filler := slices.Repeat(extended("SELECT $1::int", "1"), 400)
		r.twin().ask(synced(filler, extended("SELECT "+nap), filler)...)
		equal(t, "batch", r.one(nap).Batch, 801)
		equal(t, "statements timed", r.Stats().Statements, 801)
	})
}

func TestFlushSeparatesTimingsAndIsForwardedAtOnce(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		start := time.Now()
		w.askUntil(wire.CommandComplete, append(extended("SELECT 'first', "+nap), flushMessage)...)
		first := time.Since(start)
		time.Sleep(2 * slow)
		start = time.Now()
		w.ask(synced(extended("SELECT 'second'"))...)
		between(t, r.one("first").Latency, slow, first)
		between(t, r.one("second").Latency, 0, time.Since(start))
		equal(t, "batch", r.one("first").Batch, 0)
	}, everyStatement)
}

func TestMessagesSkippedAfterAnErrorLeaveNoTrace(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		skipped := messages{&pgproto3.Parse{Name: "s", Query: "SELECT 'skipped'"}, query("SELECT 'skipped too'")}
		equal(t, "replies", w.ask(synced(extended("SELECT 1/0"), skipped)...).types(), "1EZ")
		w.askUntil(wire.ErrorResponse, append(extended("SELEC"), flushMessage)...)
		w.ask(synced(skipped)...)

		w.ask(&pgproto3.Parse{Name: "s", Query: "SELECT 'next'"}, bind("", "s"), &pgproto3.Execute{}, syncMessage)
		equal(t, "failed statement", r.one("1/0").SQLState, "22012")
		equal(t, "next statement", r.one("next").Tag, "SELECT 1")
		r.none("skipped")
		r.stillTracking()
	}, everyStatement)
}

func TestPreparedStatementsFollowTheServer(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		name := strings.Repeat("n", 63)
		prepare := func(as, sql string) string {
			return w.ask(&pgproto3.Parse{Name: as, Query: sql}, syncMessage).sqlState()
		}
		runs := func(want string) {
			t.Helper()
			before := len(r.all(want))
			equal(t, "error", w.ask(bind("", name+"b"), &pgproto3.Execute{}, syncMessage).sqlState(), "")
			equal(t, "runs of "+want, len(r.all(want)), before+1)
		}
		prepare(name+"a", "SELECT 'one'")
		equal(t, "second Parse", prepare(name+"c", "SELECT 'refused'"), "42P05")
		runs("one")
		runs("one")
		equal(t, "executions", r.all("one")[1].Executions, 2)
		w.run("EXECUTE " + strings.ToUpper(name))
		equal(t, "what EXECUTE ran", r.one("EXECUTE N").Prepared.SQL, "SELECT 'one'")

		for i, drop := range []messages{
			{&pgproto3.Close{ObjectType: 'S', Name: name}, syncMessage},
			{query("DEALLOCATE PREPARE " + name + ";")}, {query("DEALLOCATE ALL")}, {query("DISCARD ALL")},
		} {
			w.ask(drop...)
			w.ask(query(fmt.Sprintf("EXECUTE %s -- gone %d", name, i)))
			equal(t, "statement still known", r.one(fmt.Sprint("gone ", i)).Prepared != nil, false)
			prepare(name, fmt.Sprintf("SELECT 'again %d'", i))
			runs(fmt.Sprint("again ", i))
		}

		w.run(`SELECT 1; PREPARE "Q;" (int) AS SELECT $1`, `EXECUTE "Q;"(5)`)
		equal(t, "what EXECUTE ran", r.one("(5)").Prepared.SQL, `PREPARE "Q;" (int) AS SELECT $1`)
		r.none("refused")
	}, everyStatement)
}

func TestCopyInKeepsTrackingWhateverBecomesOfItsSyncs(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		pgtest.Exec(t, r.direct, `CREATE TABLE fine (n int); CREATE TABLE guarded (n int);
			CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
			CREATE TRIGGER refuse BEFORE INSERT ON guarded EXECUTE FUNCTION refuse()`)
		w := r.twin()
		for i, c := range []struct{ table, row, want string }{
			{"fine", "1\n", "12GCZ"}, {"fine", "x\n", "12GEZ"}, {"missing", "1\n", "12EZZ"}, {"guarded", "1\n", "12GEZZ"},
		} {
			next := fmt.Sprintf("SELECT 'after %d'", i)
			data := messages{syncMessage, &pgproto3.CopyData{Data: []byte(c.row)}, &pgproto3.CopyDone{}}
			got := w.ask(append(synced(extended("COPY "+c.table+" FROM STDIN"), data), query(next))...)
			for !strings.HasSuffix(got.types(), "TDCZ") {
				got = append(got, w.ask()...)
			}
			equal(t, "replies", got.types(), c.want+"TDCZ")
			equal(t, "next statement", r.one(next).Tag, "SELECT 1")
		}

		start := time.Now()
		w.askUntil(wire.CopyInResponse, query("COPY fine FROM STDIN -- paused"))
		time.Sleep(2 * slow)
		w.ask(&pgproto3.CopyData{Data: []byte("2\n")}, &pgproto3.CopyDone{})
		between(t, r.one("paused").Latency, 0, time.Since(start)-2*slow)
		w.askUntil(wire.CopyInResponse, query("COPY fine FROM STDIN -- given up"))
		w.ask(&pgproto3.CopyFail{Message: "no"})
		w.run("COPY fine TO STDOUT")
		equal(t, "COPY TO", r.one("STDOUT").Tag, "COPY 4")
		r.stillTracking()
	}, everyStatement)
}

const threeNaps = "SELECT pg_sleep(0.02) FROM generate_series(1, 3)"

func TestPortalFetchedInPiecesIsOneStatement(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		c := login(t, r.url)
		c.run("BEGIN")
		start := time.Now()
		c.ask(&pgproto3.Parse{Query: threeNaps}, bind("p", ""), syncMessage)
		for range 4 {
			c.ask(synced(extended("SELECT 'between'"))...)
			c.ask(&pgproto3.Execute{Portal: "p", MaxRows: 1}, syncMessage)
			time.Sleep(slow)
		}
		c.run("COMMIT")
		s := r.one(threeNaps)
		equal(t, "outcome", fmt.Sprint(s.Tag, "/", s.Rows, s.Piecewise), "SELECT 0/3 true")
		between(t, s.Latency, 60*time.Millisecond, time.Since(start)-4*slow)
	})
}

func TestFetchTimeGoesToTheCursor(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		w.run("BEGIN", "DECLARE Rows CURSOR FOR "+threeNaps, "FETCH 1 FROM rows", `FETCH NEXT IN "rows";`)
		w.ask(synced(extended("FETCH ALL FROM rows"))...)
		w.run("CLOSE rows")
		s := r.one("DECLARE Rows")
		equal(t, "outcome", fmt.Sprint(s.Rows, s.Piecewise), "3 true")
		between(t, s.Latency, 60*time.Millisecond, patience)
		r.none("FETCH")

		w.run("DECLARE held CURSOR WITH HOLD FOR "+threeNaps, "COMMIT")
		between(t, r.one("DECLARE held").Latency, 60*time.Millisecond, patience)
	})
}

func TestOutcomeIsSettledAtReadyForQuery(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		pgtest.Exec(t, r.direct, "CREATE TABLE once (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)")
		w := r.twin()
		equal(t, "replies", w.ask(synced(extended("INSERT INTO once VALUES (1), (1)"))...).types(), "12CEZ")
		equal(t, "deferred failure", r.one("(1), (1)").SQLState, "23505")
		w.ask(query("INSERT INTO once VALUES (2), (2)"))
		equal(t, "deferred failure", r.one("(2), (2)").SQLState, "23505")

		w.run("BEGIN", "SET work_mem = '7MB'")
		w.ask(query("SELECT 1/0"))
		w.run("COMMIT", "SELECT 'after'")
		equal(t, "tag", r.one("COMMIT").Tag, "ROLLBACK")
		equal(t, "changes that outlived the rollback", len(r.one("after").Session.History), 0)
	}, everyStatement)
}

func TestOddMessagesKeepTrackingAligned(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		equal(t, "empty Query", w.ask(query(" -- nothing")).types(), "IZ")
		equal(t, "empty Parse", w.ask(synced(extended(""))...).types(), "12IZ")
		equal(t, "lone Sync", w.ask(flushMessage, syncMessage).types(), "Z")
		const int4abs = 1251
		equal(t, "function call", w.ask(&pgproto3.FunctionCall{Function: int4abs, Arguments: [][]byte{[]byte("-1")}}).types(), "VZ")
		equal(t, "failed function call", w.ask(&pgproto3.FunctionCall{Function: 1}).types(), "EZ")
		r.none("")

		const many = 40_000
		w.ask(&pgproto3.Parse{Query: "SELECT $40000", ParameterOIDs: slices.Repeat([]uint32{25}, many)},
			bind("", "", slices.Repeat([]string{"x"}, many)...), &pgproto3.Execute{}, syncMessage)
		s := r.one("$40000")
		equal(t, "types and parameters", fmt.Sprint(len(s.ParamOIDs), len(s.Params)), "40000 40000")
		r.stillTracking()

		w.proxied.write(wire.Append(nil, '?', []byte("unknown")))
		equal(t, "the server's own verdict", w.proxied.rest().field(wire.ErrorResponse, wire.FieldMessage), "invalid frontend message type 63")
	}, everyStatement)
}

func TestSessionHistoryHoldsWhatIsInEffect(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin()
		probes := 0
		probe := func(want string) *Statement {
			t.Helper()
			probes++
			sql := fmt.Sprintf("SELECT 'probe %d'", probes)
			w.run(sql)
			var got []string
			for _, change := range r.one(sql).Session.History {
				got = append(got, change.SQL+map[bool]string{false: " (open)"}[change.Committed])
			}
			equal(t, "history", strings.Join(got, "; "), want)
			return r.one(sql)
		}
		w.run("SET a.x = 1; SET a.y = 1", "set session A.X to 2")
		const base = "SET a.y = 1; set session A.X to 2"
		probe(base)

		w.run("BEGIN", "SET LOCAL a.x = 3", "SAVEPOINT s", "SET a.y = 4", "SAVEPOINT t", "RELEASE t", "ROLLBACK TO SAVEPOINT S")
		s := probe(base + "; SET LOCAL a.x = 3 (open)")
		equal(t, "in a transaction that wrote", fmt.Sprint(s.Session.InTransaction, s.Session.Wrote), "true false")
		w.run("CREATE TEMP TABLE scratch (n int)")
		equal(t, "wrote", probe(base+"; SET LOCAL a.x = 3 (open); CREATE TEMP TABLE scratch (n int) (open)").Session.Wrote, true)
		w.run("ROLLBACK")
		w.ask(synced(extended("SET a.y = 5"), extended("SELECT 1/0"))...)
		equal(t, "wrote", probe(base).Session.Wrote, false)

		w.run("DISCARD ALL")
		const setTenant = "SELECT set_config('app.tenant', $1, false)"
		for i := range 300 {
			w.ask(synced(extended(setTenant, fmt.Sprint(i)), extended(fmt.Sprintf("SELECT set_config('app.request%d', 'x', true)", i)))...)
		}
		equal(t, "tenant", string(probe(setTenant).Session.History[0].Params[0]), "299")

		for i := range 257 {
			w.run(fmt.Sprintf("SET many.n%d = 1", i))
		}
		equal(t, "lost", probe("").Session.HistoryLost, true)
		w.run("DISCARD ALL", "SET application_name = 'renamed'")
		s = probe("SET application_name = 'renamed'")
		equal(t, "after DISCARD ALL", fmt.Sprint(s.Session.HistoryLost, " ", s.Session.Application), "false renamed")
	}, everyStatement)
}
