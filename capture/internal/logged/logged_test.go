package logged

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func scan(filter string) *plan.Node {
	return &plan.Node{Type: "Seq Scan", Relation: "t", Alias: "t", Filter: filter, EstimatedRows: 100}
}

func TestRecoverValues(t *testing.T) {
	limit := func(rows float64) *plan.Node {
		return &plan.Node{Type: "Limit", EstimatedRows: rows, Children: []*plan.Node{scan("")}}
	}
	for _, c := range []struct {
		where string
		root  *plan.Node
		want  string
	}{
		{"$1 < t.a AND b LIKE $2", scan("((a > '-3'::integer) AND ((b)::text ~~ 'x%'::text))"), "[-3 x%]"},
		{"a BETWEEN $1 AND $2 AND b = ANY ($3)", scan("((a >= 1) AND (a <= 2) AND (b = ANY ('{1,2}'::integer[])))"), "[1 2 {1,2}]"},
		{"a = $1 OR a = $2", scan("((a = 1) OR (a = 2))"), "[? ?]"},
		{"a = $1 + 1", scan("(a = 5)"), "[?]"},
		{"a = $1", scan("(a = $1)"), "[?]"},
		{"true LIMIT $1", limit(25), "[25]"},
		{"true LIMIT $1", limit(100), "[?]"},
		// A generic plan assumes a tenth of its input.
		{"true LIMIT $1", limit(10), "[?]"},
	} {
		parsed, err := statement.Parse("SELECT * FROM t WHERE " + c.where)
		if err != nil {
			t.Fatal(err)
		}
		params := slices.Repeat([]workload.Param{{Unknown: true, Value: "?"}}, parsed.Placeholders())
		RecoverValues(params, parsed, c.root)
		var got []string
		for _, param := range params {
			got = append(got, param.Value)
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, want %s", c.where, got, c.want)
		}
	}
}

func TestStatementOfSeveral(t *testing.T) {
	for text, want := range map[string]string{
		"SELECT 1 FROM t WHERE a = 1; SELECT 2 FROM t WHERE a = 2": "SELECT 2",
		"DELETE FROM t WHERE a = 2; SELECT 3 FROM t; TABLE u":      "SELECT 3",
		"SELECT 1 FROM t; SELECT 2 FROM t":                         "does not tell",
		"CREATE TABLE c AS SELECT * FROM t WHERE a = 2; SELECT 1":  "does not tell",
		"CREATE TABLE c AS SELECT * FROM t":                        "creates a table",
	} {
		entry, err := Statement(text, scan("(a = 2)"))
		got := fmt.Sprint(err)
		if err == nil {
			got = entry.Statement.SQL
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzSavedPlan(f *testing.F) {
	f.Add("db=> SET work_mem = '1MB';\nSET\ndb=> EXPLAIN (VERBOSE) SELECT * FROM t WHERE a BETWEEN $1 AND 2;\n QUERY PLAN\n---\n" +
		" Seq Scan on t  (cost=0.00..1.00 rows=1 width=4)\n   Filter: (a >= 1)\n(2 rows)\n")
	f.Fuzz(func(t *testing.T, text string) {
		sql, _ := SavedPlan(text)
		entry, err := Statement(sql, scan("(a >= 1)"))
		if err != nil {
			return
		}
		if _, err := statement.Parse(entry.Statement.SQL); err != nil {
			t.Fatalf("the statement %q of %q does not parse: %v", entry.Statement.SQL, sql, err)
		}
	})
}
