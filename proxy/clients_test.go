package proxy

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/testkit/pgbouncer"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// postgresTool prefers the client program of the server under test.
func postgresTool(t *testing.T, name string, args ...string) *exec.Cmd {
	if path, err := exec.LookPath(filepath.Join(must(localpg.Find(pgtest.Bin(), 0))(t).Dir, name)); err == nil {
		name = path
	}
	return exec.CommandContext(t.Context(), name, args...)
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// explainDatabase turns plan notices on for every new session of the rig's database.
func (r *rig) explainDatabase() {
	name := pgtest.Value[string](r.t, r.direct, "SELECT current_database()::text")
	script := strings.Replace(explainAll, "LOAD ", "SET session_preload_libraries = ", 1)
	pgtest.Exec(r.t, r.direct, strings.ReplaceAll(script, "SET ", "ALTER DATABASE "+name+" SET "))
}

// allPlanned checks that no plan went astray.
func (r *rig) allPlanned(text string, runs int) {
	r.t.Helper()
	eventually(r.t, "the clients to leave", func() bool { return r.Stats().Connections == 0 })
	equal(r.t, "runs of "+text, len(r.all(text)), runs)
	for _, s := range r.all(text) {
		planOf(r.t, s)
	}
	r.stillTracking()
}

func TestDrivers(t *testing.T) {
	t.Parallel()
	nodePath := cmp.Or(os.Getenv("NODE_PATH"), "../.cache/node/node_modules")
	for name, command := range map[string]func(address string) []string{
		"JDBC": func(address string) []string {
			jar := cmp.Or(os.Getenv("PGREPRO_TEST_JDBC"), "/usr/share/java/postgresql.jar")
			return []string{"java", "-XX:TieredStopAtLevel=1", "-cp", jar, "testdata/Client.java",
				strings.Replace(address, "postgres://postgres@", "jdbc:postgresql://", 1) + "&user=postgres"}
		},
		"psycopg": func(address string) []string {
			return []string{cmp.Or(os.Getenv("PGREPRO_TEST_PYTHON"), "/usr/bin/python3"), "testdata/client.py", address}
		},
		"node-postgres": func(address string) []string { return []string{"node", "testdata/client.js", address} },
	} {
		t.Run(name, func(t *testing.T) {
			eachRig(t, func(t *testing.T, r *rig) {
				pgtest.Exec(t, r.direct, "CREATE TABLE items (n int)")
				r.explainDatabase()
				args := command(r.url)
				cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
				cmd.Env = append(os.Environ(), "NODE_PATH="+nodePath)
				contains(t, output(t, cmd), "rows 3213, notices false\ncancelled 57014\n")
				r.allPlanned("wanted", 7)
				for _, s := range r.all("wanted") {
					equal(t, "rows and parameters", fmt.Sprint(s.Rows, len(s.Params)), "459 1")
					contains(t, planOf(t, s), `"Actual Rows": 459`)
				}
				equal(t, "timed out", r.one("pg_sleep").TimedOut, true)
			}, everyStatement)
		})
	}
}

func TestPgx(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		pgtest.Exec(t, r.direct, "CREATE TABLE items (n int)")
		r.explainDatabase()
		modes := []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"}
		for _, mode := range modes {
			conn := pgtest.Connect(t, with(t, r.url, "default_query_exec_mode="+mode))
			rows := slices.Repeat([][]any{{1}}, 20_000)
			equal(t, "copied", must(conn.CopyFrom(t.Context(), pgx.Identifier{"items"}, []string{"n"}, pgx.CopyFromRows(rows)))(t), 20_000)
			var batch pgx.Batch
			var sum int
			batch.Queue("SELECT sum(n) AS wanted FROM items WHERE n < $1", 2).QueryRow(func(row pgx.Row) error { return row.Scan(&sum) })
			batch.Queue("DELETE /* wanted */ FROM items WHERE n < $1", 2)
			check(t, conn.SendBatch(t.Context(), &batch).Close())
			equal(t, "sum", sum, 20_000)
			check(t, conn.Close(t.Context()))
		}
		r.allPlanned("wanted", 2*len(modes))
	}, everyStatement)
}

func TestPostgresTools(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		output(t, postgresTool(t, "pgbench", "-iq", "-I", "dtgp", r.url))
		r.explainDatabase()
		pipeline := filepath.Join(t.TempDir(), "pipeline.sql")
		check(t, os.WriteFile(pipeline, []byte(`\set aid random(1, 1000)
\startpipeline
UPDATE pgbench_accounts SET abalance = abalance + 1 WHERE aid = :aid;
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
\endpipeline
`), 0o600))
		for _, mode := range [][]string{{"-M", "simple"}, {"-M", "extended"}, {"-M", "prepared"}, {"-M", "prepared", "-f", pipeline}} {
			out := output(t, postgresTool(t, "pgbench", append(mode, "-n", "-c", "4", "-t", "10", r.url)...))
			contains(t, out, "actually processed: 40/40")
			equal(t, "plans shown", strings.Contains(out, "plan:"), false)
		}
		r.allPlanned("SELECT abalance", 160)
		r.allPlanned("UPDATE pgbench_accounts", 160)

		equal(t, "psql", output(t, postgresTool(t, "psql", "-XAt", "-v", "FETCH_COUNT=2", "-c", "SELECT aid FROM pgbench_accounts ORDER BY 1 LIMIT 3", r.url)), "1\n2\n3\n")
		r.allPlanned("ORDER BY 1 LIMIT 3", 1)

		dump := func(address string) string {
			lines := strings.Split(string(must(postgresTool(t, "pg_dump", address).Output())(t)), "\n")
			return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "restrict ") }), "\n") // a random key
		}
		through := dump(r.url)
		contains(t, through, "\n100000\t1\t")
		equal(t, "pg_dump", through, dump(r.direct))
		r.stillTracking()
	}, everyStatement)
}

func TestPgBouncerOnEitherSide(t *testing.T) {
	pooled := func(t *testing.T, address, mode string) string {
		return editURL(t, address, func(u *url.URL) {
			pooler := must(pgbouncer.Start(u.Host, mode))(t)
			t.Cleanup(pooler.Stop)
			u.Host = pooler.Addr
		})
	}
	exercise := func(t *testing.T, r *rig, address string) {
		for range 3 {
			conn := pgtest.Connect(t, with(t, address, "default_query_exec_mode=exec"))
			equal(t, "tag", must(conn.Exec(t.Context(), series, 11))(t).String(), "SELECT 11")
			check(t, conn.Close(t.Context()))
		}
		r.eachHasItsOwnPlan(3)

		const sql = "SELECT pg_sleep(600)"
		conn := pgtest.Connect(t, address).PgConn()
		result := conn.Exec(t.Context(), sql)
		awaitRunning(t, r.direct, sql)
		check(t, conn.CancelRequest(t.Context()))
		equal(t, "cancelled", sqlState(result.Close()), "57014")
		r.stillTracking()
	}
	eachRelay(t, func(t *testing.T, relay setup) {
		for _, mode := range []string{"session", "transaction"} {
			behind := newRig(t, pgtest.Database(t), relay, everyStatement)
			behind.explainDatabase()
			exercise(t, behind, pooled(t, behind.url, mode))

			inFront := newRig(t, behind.direct, relay, everyStatement, func(o *Options, _ *Policy) { o.Upstream = pooled(t, behind.direct, mode) })
			exercise(t, inFront, inFront.url)
		}
	})
}
