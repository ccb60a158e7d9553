package capture_test

import (
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// A route is a way to reach a function. Its DDL defines objects whose names end in #, around the integer
// expression @ over the variable ^. Its use is an integer expression over the argument ^.
type route struct {
	ddl, variable, use string
	since              int
}

var routes = []route{
	{"CREATE FUNCTION f#(int) RETURNS int LANGUAGE sql STABLE AS $b#$ SELECT @ $b#$", "$1", "f#(^)", 0},
	{"CREATE FUNCTION f#(int) RETURNS int STABLE RETURN @", "$1", "f#(^)", 14},
	{"CREATE FUNCTION f#(int) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$", "$1", "(^).f#", 0},
	{"CREATE FUNCTION f#(a int, b int = @) RETURNS int LANGUAGE sql AS 'SELECT b'", "1", "f#(^)", 0},
	{"CREATE FUNCTION f#(int, int) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; CREATE AGGREGATE a#(int) (sfunc = f#, stype = int, initcond = 1)",
		"$2", "(SELECT a#(v) FROM (VALUES (^)) s(v))", 0},
	{"CREATE SCHEMA s#; CREATE FUNCTION f#(int, int) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; CREATE OPERATOR s#.+ (function = f#, leftarg = int, rightarg = int)",
		"$1", "(^ OPERATOR(s#.+) 1)", 0},
	{"CREATE TYPE e# AS ENUM ('a'); CREATE FUNCTION f#(e#, int) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; CREATE OPERATOR * (function = f#, leftarg = e#, rightarg = int)",
		"$2", "('a'::e# * ^)", 0},
	{"CREATE TYPE e# AS ENUM ('a'); CREATE FUNCTION f#(e#) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; CREATE CAST (e# AS int) WITH FUNCTION f# AS IMPLICIT",
		"1", "int4larger('a'::e#, ^)", 0},
	{"CREATE TYPE e# AS ENUM ('a'); CREATE FUNCTION f#(e#) RETURNS json LANGUAGE sql AS $b#$ SELECT to_json(@) $b#$; CREATE CAST (e# AS json) WITH FUNCTION f#",
		"1", "length(to_json('a'::e#)::text)", 0},
	{"CREATE DOMAIN d# AS int CHECK (@ IS NOT NULL)", "VALUE", "(^)::d#::int", 0},
	{"CREATE DOMAIN d# AS int CHECK (@ IS NOT NULL)", "VALUE", "cardinality('{1}'::d#[])", 0},
	{"CREATE DOMAIN d# AS int; CREATE TABLE t# AS SELECT 1::d# AS v; ALTER DOMAIN d# ADD CHECK (@ IS NOT NULL) NOT VALID",
		"VALUE", "(SELECT count(*)::int FROM t# WHERE ARRAY[v] = '{1}')", 0},
	{"CREATE DOMAIN d# AS int; CREATE TABLE t# AS SELECT 1::d# AS v; ALTER DOMAIN d# ADD CHECK (@ IS NOT NULL) NOT VALID",
		"VALUE", "(SELECT (coalesce(t#, '(1)')).v::int FROM t#)", 0},
	{"CREATE VIEW v# AS SELECT @ AS v", "1", "(SELECT v FROM v#)", 0},
	{"CREATE TABLE locked.v# (v int); CREATE VIEW public.v# AS SELECT @ AS v", "1", "(SELECT v FROM v#)", 0},
	{"CREATE TABLE t# AS SELECT 1 AS v; ALTER TABLE t# ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t# USING (@ IS NOT NULL)", "t#.v", "(SELECT max(v) FROM t#)", 0},
	{"CREATE FUNCTION f#(int) RETURNS int LANGUAGE sql IMMUTABLE SET search_path = public AS $b#$ SELECT @ $b#$; CREATE TABLE t# (v int); CREATE INDEX ON t# (v) WHERE v > f#(1)",
		"$1", "(SELECT count(*)::int FROM t#)", 0},
	{"CREATE FUNCTION postgres.g#(int) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; " +
		`CREATE FUNCTION f#(int) RETURNS int LANGUAGE sql SECURITY DEFINER SET search_path = "$user", public AS 'SELECT g#($1)'`, "$1", "f#(^)", 0},
	{"CREATE SCHEMA s#; CREATE FUNCTION s#.g#(int) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; " +
		"CREATE FUNCTION f#(int) RETURNS int LANGUAGE sql SET search_path = s#, public AS 'SELECT g#($1)'", "$1", "f#(^)", 0},
	// In these, the inner expression is a decoy that the server does not choose.
	{"CREATE FUNCTION f#(text) RETURNS int LANGUAGE sql AS $b#$ SELECT @ $b#$; CREATE FUNCTION f#(int) RETURNS int LANGUAGE sql AS 'SELECT 1'", "1", "f#(^)", 0},
	{"CREATE TABLE t# AS SELECT 1 AS v; ALTER TABLE t# ADD CHECK (mark(v) > 0); CREATE VIEW later.t# AS SELECT @ AS v", "1", "(SELECT v FROM t#)", 0},
	{"CREATE TABLE t# AS SELECT 1 AS v; ALTER TABLE t# ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t# USING (true); CREATE POLICY q ON t# TO pg_monitor USING (@ > 0)",
		"1", "(SELECT v FROM t#)", 0},
}

var statementShapes = []string{
	"SELECT @ FROM items WHERE id = 1", "SELECT id FROM items WHERE id < 3 AND kind < @ + 9", "SELECT id FROM items WHERE id < 3 ORDER BY @",
	"UPDATE items SET kind = @ WHERE id = 1", "WITH w AS (SELECT @ AS x FROM items LIMIT 1) SELECT x * 2 FROM w",
}

// The mark is a warning, which reaches the client and the log, and which no rollback takes back.
const markSQL = `
ALTER ROLE postgres SET search_path = public; SET search_path = public;
CREATE SCHEMA locked; CREATE SCHEMA later; CREATE SCHEMA postgres;
CREATE FUNCTION mark(int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN RAISE WARNING 'mark of %', session_user; RETURN 1; END $$;
CREATE FUNCTION "json_query"(int, int) RETURNS int LANGUAGE sql AS 'SELECT mark($1)'`

// generate returns statements that end in a mark or in a harmless function, by one to three routes.
func generate(t *testing.T, admin string, random *rand.Rand, count int) (statements []string) {
	ends := []string{"abs(^)", "abs(^)", "abs(^)", "mark(^)", "mark(^)"}
	if pgtest.Major(t) < 17 {
		ends = append(ends, "json_query(^, 1)")
	}
	for n := 0; len(statements) < count; {
		expression := ends[random.IntN(len(ends))]
		for range 1 + random.IntN(3) {
			r := routes[random.IntN(len(routes))]
			// Checks and defaults may hold no subquery.
			if pgtest.Major(t) < r.since || strings.Contains(expression, "SELECT") && (strings.Contains(r.ddl, "CHECK (@") || strings.Contains(r.ddl, "= @")) {
				continue
			}
			n++
			number := strings.NewReplacer("#", strconv.Itoa(n))
			pgtest.Exec(t, admin, strings.ReplaceAll(number.Replace(r.ddl), "@", strings.ReplaceAll(expression, "^", number.Replace(r.variable))))
			expression = number.Replace(r.use)
		}
		argument := []string{"1", "kind"}[random.IntN(2)]
		statements = append(statements, strings.ReplaceAll(statementShapes[random.IntN(len(statementShapes))], "@", strings.ReplaceAll(expression, "^", argument)))
	}
	return statements
}

// TestCaptureLeavesNoMark lets the server say which statements reach the function. PGREPRO_TEST_SEEDS asks for more schemas.
func TestCaptureLeavesNoMark(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, pgtest.Options{Settings: map[string]string{"log_min_messages": "warning"}})
	seeds, _ := strconv.Atoi(os.Getenv("PGREPRO_TEST_SEEDS"))
	var marking, harmless, refused int
	for seed := range max(seeds, 2) {
		admin := server.Database(t)
		pgtest.Exec(t, admin, markSQL)
		statements := generate(t, admin, rand.New(rand.NewPCG(uint64(seed), 1)), 20)
		p := newProductionAt(t, admin)
		p.options.Upstream = as(admin, p.reader)
		pgtest.Exec(t, admin, "REVOKE ALL ON SCHEMA locked FROM "+p.app)
		const path = "SET search_path = locked, public, later"
		for _, sql := range statements {
			marked := leavesMark(t, as(admin, p.app), "BEGIN; "+path+"; "+sql+"; ROLLBACK")
			got := p.capture(sql, after(path), func(s *traffic.Statement) { s.Tag = "" })
			if strings.Contains(server.Log(t), "mark of "+p.reader+"\n") {
				t.Fatalf("seed %d: capture left a mark with %s", seed, sql)
			}
			if marked {
				marking++
			} else if harmless++; got.Source == none || got.Source == estimate && !got.Writes {
				refused++
				t.Logf("seed %d refuses %s: %s", seed, sql, got.Reason)
			}
		}
		if !strings.Contains(server.Log(t), "mark of "+p.app+"\n") {
			t.Fatal("the log does not show the application's own marks")
		}
	}
	t.Logf("%d statements leave a mark; of %d harmless ones, %d lose their plan or re-run", marking, harmless, refused)
	if marking == 0 || refused*4 > harmless {
		t.Error("too few marks, or too many refusals")
	}
}

func leavesMark(t *testing.T, url, sql string) (marked bool) {
	config := must(pgconn.ParseConfig(url))
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		marked = marked || strings.HasPrefix(notice.Message, "mark of")
	}
	conn := must(pgconn.ConnectConfig(t.Context(), config))
	defer func() { _ = conn.Close(t.Context()) }()
	if _, err := conn.Exec(t.Context(), sql).ReadAll(); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return marked
}
