package literals

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// describe prints each constant as text/role, with its atom's operator and columns.
func describe(findings Findings) string {
	var parts []string
	for _, c := range findings.Constants {
		switch {
		case c.Structural:
			parts = append(parts, c.Text+"/shape")
		case c.Atom == nil:
			parts = append(parts, c.Text+"/free")
		case c.Side:
			parts = append(parts, fmt.Sprint(c.Text, "/", c.Atom.Op, c.Atom.Columns))
		default:
			parts = append(parts, fmt.Sprint(c.Text, "/inside", c.Atom.Columns))
		}
	}
	return strings.Join(parts, " ")
}

func TestPlanExpressions(t *testing.T) {
	for text, want := range map[string]string{
		"((a.x)::text = 'it''s'::text)":                              "it's/=[{a x}]",
		"('5'::numeric < x)":                                         "5/>[{ x}]",
		"(x = ANY ('{1,2}'::integer[]))":                             "{1,2}/=[{ x}]",
		"(ROW(a, b) > ROW(1, 2))":                                    "1/>[{ a}] 2/>[{ b}]",
		"(date_trunc('day'::text, t) = $1)":                          "day/shape $1/=[{ t}]",
		"((NOT (hashed SubPlan 1)) AND ((x * 2) > 7))":               "2/inside[{ x}] 7/>[{ x}]",
		"((alternatives: SubPlan 1 or hashed SubPlan 2) OR f(x, 3))": "3/inside[{ x}]",
		"((ANY (x = (hashed SubPlan 1).col1)) OR (y = 4))":           "4/=[{ y}]",
		"(((InitPlan 1).col1 + 5) > PARTIAL sum(x))":                 "5/inside[{ initplan_1} { x}]",
		"((SubPlan 1 (returns $1,$2)) = (x)::numeric(5,2))":          "5/shape 2/shape",
		"(rank() OVER (?) <= 3)":                                     "3/<=[]",
		"(CASE k WHEN 'a'::text THEN 8 END IS NULL)":                 "a/=[{ k}] 8/inside[{ k}]",
	} {
		e, err := ReadExpression(text, true)
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		if got := describe(e.Findings); got != want {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
		var starts []int
		if _, err := Rewrite(text, func(token Token) string { starts = append(starts, token.Start); return "" }); err != nil {
			t.Fatal(err)
		}
		for _, c := range e.Constants {
			if !slices.Contains(starts, c.Start) {
				t.Errorf("%s: no token starts where %s does", text, c.Text)
			}
		}
	}
}

func TestStatement(t *testing.T) {
	tree, err := sqltext.Parse(`SELECT x * 3, substring(s FROM 1 FOR 2) FROM t
		WHERE x BETWEEN 4 AND 5 AND s IN ('a', $1) AND s LIKE 'b%' GROUP BY 1 ORDER BY 2 LIMIT (SELECT 6) OFFSET 7`)
	if err != nil {
		t.Fatal(err)
	}
	const want = "3/free 1/shape 2/shape 4/<=[{ x}] 5/<=[{ x}] a/=[{ s}] $1/=[{ s}] b%/~~[{ s}] 1/shape 2/shape 7/shape 6/free"
	if got := describe(Inspect(tree.GetStmts()[0].GetStmt(), false)); got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
}

func TestPlanIsRewrittenInPlace(t *testing.T) {
	const raw = `{"Query Text":"secret","Plan":{"Node Type":"Limit","Actual Rows":1.00,"Plans":[{"Node Type":"Seq Scan",` +
		`"Relation Name":"t","Alias":"a","Filter":"(x < 5)","Novel":{"Deep":["'v'"]},"Gone":null}]}}`
	table := &catalog.Table{Name: catalog.Name{Schema: "s", Name: "t"}, Columns: []*catalog.Column{{Name: "x"}}}
	p, err := ReadPlan(json.RawMessage(raw), &catalog.Snapshot{Tables: []*catalog.Table{table}})
	if err != nil || len(p.Sites) != 2 {
		t.Fatalf("got %+v, %v", p, err)
	}
	if filter := p.Sites[0]; !filter.IsCondition() || filter.Node.Type != "Seq Scan" || p.Resolve(Ref{Name: "x"}, filter.Node) != table {
		t.Errorf("got %+v", filter)
	}
	p.Sites[1].Text = "NULL"
	if want := strings.NewReplacer(`"Query Text":"secret",`, "", "'v'", "NULL").Replace(raw); string(p.JSON()) != want {
		t.Errorf(" got %s\nwant %s", p.JSON(), want)
	}
}

func FuzzText(f *testing.F) {
	f.Add("((SubPlan 1 (returns $1)) = ANY ('{a,\"b\"}'::text[]))")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = ReadExpression(text, true)
		if same, err := Rewrite(text, func(token Token) string { return token.Text }); err == nil && same != text {
			t.Errorf("rewriting nothing gives %q", same)
		}
	})
}
