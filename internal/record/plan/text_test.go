package plan_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func fromText(text string) (*plan.Plan, error) {
	converted, err := plan.ToJSON([]byte(text))
	if err != nil {
		return nil, err
	}
	return plan.Parse(converted)
}

// steady prints a plan without what differs between two runs.
func steady(t *testing.T, p *plan.Plan, verbose bool) string {
	p.PlanningTime, p.ExecutionTime = 0, 0
	p.Root.Walk(func(n *plan.Node) {
		n.StartupTime, n.TotalTime, n.SharedHit, n.SharedRead, n.HeapFetches = 0, 0, 0, 0, 0
		if n.GroupingSets != nil {
			n.GroupingSets = []plan.GroupingSets{{Sorted: n.Sets()}} // the text format does not say which sets share a sort
		}
		n.InnerUnique = n.InnerUnique && verbose // the text format has it only then
		if n.Type == "Function Scan" && n.Function == n.Alias {
			n.Function = "" // the text format cannot tell a function's name from an alias
		}
		if n.Type == "ModifyTable" { // before 14 its one input was a Member
			n.Children[len(n.Children)-1].Relationship = ""
		}
	})
	text, err := json.MarshalIndent(p, "", " ")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTextGivesWhatJSONGives(t *testing.T) {
	url := pgtest.Database(t)
	pgtest.Exec(t, url, `
		CREATE TABLE a (id int PRIMARY KEY, kind int, note text) WITH (autovacuum_enabled = off);
		INSERT INTO a SELECT g, g % 50, repeat('x', 40) || g FROM generate_series(1, 5000) g; CREATE INDEX ON a (kind);
		CREATE SCHEMA "odd. one"; CREATE TABLE "odd. one"."on ""it's"" using" AS SELECT g AS id FROM generate_series(1, 20) g;
		CREATE TABLE p (n int) PARTITION BY LIST (n); CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1); CREATE TABLE p2 PARTITION OF p DEFAULT`,
		"VACUUM ANALYZE")
	conn := pgtest.Connect(t, url)
	const parallel = "SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0; SET LOCAL min_parallel_table_scan_size = 0; SET LOCAL max_parallel_workers = 0"
	for _, c := range []struct{ settings, sql string }{
		{"", "SELECT id, 'a, (b' FROM a WHERE id < 9 AND note <> E'two\\nlines''' ORDER BY id DESC LIMIT 3"},
		{"", `SELECT * FROM "odd. one"."on ""it's"" using" "x y" LEFT JOIN a USING (id) WHERE NOT EXISTS (SELECT FROM p WHERE n = kind)`},
		{"SET LOCAL enable_seqscan = off", "SELECT count(*) FROM a WHERE kind = 1 OR id < 30 GROUP BY note HAVING count(*) > 1"},
		{"SET LOCAL work_mem = '64kB'", "SELECT * FROM a x JOIN a y USING (note) ORDER BY note COLLATE \"C\" DESC, x.id"},
		{"SET LOCAL enable_hashjoin = off", "SELECT * FROM a x FULL JOIN a y ON x.id = y.kind AND x.note < y.note"},
		{"SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off", "SELECT * FROM a x JOIN a y ON y.id = x.kind"},
		{"", "SELECT (SELECT max(id) FROM a), (SELECT 1 FROM a WHERE id = x.kind) FROM a x WHERE id < 3 AND kind NOT IN (SELECT n FROM p)"},
		{"", "WITH RECURSIVE r(n) AS (VALUES (1), (2) UNION ALL SELECT n + 1 FROM r WHERE n < 5) SELECT n, rank() OVER (ORDER BY n) FROM r"},
		{"", "SELECT kind FROM a EXCEPT ALL SELECT g FROM generate_series(1, 3) g"},
		{"", "SELECT kind, count(*) FROM a GROUP BY ROLLUP (kind, note)"},
		{"", "SELECT * FROM p WHERE n = length(current_user) * 0 + 1 AND now() IS NULL"},
		{"", "SELECT * FROM (SELECT DISTINCT ON (kind) * FROM a) s WHERE id > 5"},
		{"", "SELECT * FROM a WHERE ctid = '(0,1)' FOR UPDATE"},
		{"", "DELETE FROM a WHERE id = -1"},
		{parallel, "SELECT kind, sum(id) FROM a GROUP BY kind"},
	} {
		for _, options := range []string{"ANALYZE, VERBOSE, BUFFERS, SETTINGS", "ANALYZE, TIMING off", "COSTS"} {
			explain := func(format string) string {
				if _, err := conn.Exec(t.Context(), "ROLLBACK; BEGIN;"+c.settings); err != nil {
					t.Fatal(err)
				}
				rows, _ := conn.Query(t.Context(), "EXPLAIN ("+options+", FORMAT "+format+") "+c.sql)
				lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
				if err != nil {
					t.Fatal(err)
				}
				return strings.Join(lines, "\n")
			}
			text := explain("text")
			got, err := fromText(text)
			if err != nil {
				t.Fatalf("%v in\n%s", err, text)
			}
			want, err := plan.Parse([]byte(explain("json")))
			if err != nil {
				t.Fatal(err)
			}
			verbose := strings.Contains(options, "VERBOSE")
			if len(want.Settings) == 0 {
				want.Settings = got.Settings
			}
			gotLines, wantLines := strings.Split(steady(t, got, verbose), "\n"), strings.Split(steady(t, want, verbose), "\n")
			for i := range wantLines {
				if gotLines[i] != wantLines[i] {
					t.Errorf("got %s, want %s, from\n%s", gotLines[i], wantLines[i], text)
					break
				}
			}
		}
	}
}

const loggedPlan = `Query Text: SELECT '
Result  (cost=9.00..9.00 rows=9 width=9)
' FROM a JOIN b USING (id)
Query Parameters: $1 = 'it''s
long', $2 = NULL
Hash Join  (cost=1.00..2.50 rows=5 width=4) (actual time=0.010..0.020 rows=2.50 loops=2)
  Hash Cond: (a.id = b.id)
  Buffers: shared hit=3 read=4, temp read=1 written=2
  ->  Parallel Seq Scan on a  (cost=0.00..1.00 rows=5 width=4) (actual rows=5 loops=2)
        Buffers: shared hit=3
        Worker 0:  actual time=0.1..0.2 rows=1 loops=1
          Buffers: shared hit=1
  ->  Hash  (cost=1.00..1.00 rows=1 width=4) (never executed)
        ->  Quantum Scan on b  (cost=0.00..1.00 rows=1 width=4) (never executed)
              Spin: up
Settings: search_path = '"it's", public', work_mem = '1MB'`

func TestLoggedText(t *testing.T) {
	got, err := fromText(loggedPlan)
	if err != nil {
		t.Fatal(err)
	}
	root := got.Root
	if !strings.HasSuffix(got.QueryText, "USING (id)") || got.Parameters != "$1 = 'it''s\nlong', $2 = NULL" || got.Settings["search_path"] != `"it's", public` ||
		root.Rows != (plan.Rows{Mean: 2.5, Fractional: true}) || root.TotalTime != 0.02 || root.SharedRead != 4 || root.TempWritten != 2 ||
		root.Children[0].SharedHit != 3 || root.Children[1].Children[0].Type != "Quantum Scan" {
		t.Errorf("got %+v with %+v", got, root)
	}
	for want, text := range map[string]string{
		"cut short":      loggedPlan[:strings.Index(loggedPlan, "  ->  Hash  ")],
		"inside quotes":  loggedPlan[:strings.Index(loggedPlan, "long")],
		"neither costs":  loggedPlan[:strings.Index(loggedPlan, "width=4) (never")],
		"no line begins": "Query Text: SELECT 1",
		"is missing":     "Query Text: \"SELECT 1\"\nPlan:",
	} {
		if _, err := fromText(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzPlan(f *testing.F) {
	f.Add(loggedPlan)
	f.Add("- Plan:\n    Node Type: \"Limit\"\n    Plans:\n      - Node Type: \"Result\"\n")
	f.Add("<explain><Query><Plan><Node-Type>Limit</Node-Type><Plans><Plan><Node-Type>Result</Node-Type></Plan></Plans></Plan></Query></explain>")
	f.Add(`{"Query Text": "x", "Plan": {"Node Type": "Limit", "Actual Loops": 1, "Plans": [{"Node Type": "Seq Scan", "Relation Name": "t"}]}}`)
	f.Fuzz(func(t *testing.T, text string) {
		converted, err := plan.ToJSON([]byte(text))
		if err != nil {
			return
		}
		completed, err := plan.Complete(converted, time.Second, func(*plan.Node) string { return "s" })
		if err != nil {
			return
		}
		if _, err := plan.Parse(completed); err != nil {
			t.Fatalf("a completed plan does not parse: %v\n%s", err, completed)
		}
	})
}
