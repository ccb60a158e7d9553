package analyse

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// These plans are written by hand, to pin down what one server cannot show: each version's spelling, and exact rounding.
// Plans from real servers are tested in synth/fidelity.

func snapshot() *catalog.Snapshot {
	integer := catalog.Name{Schema: "pg_catalog", Name: "int4"}
	table := func(name string) *catalog.Table {
		t := &catalog.Table{Name: catalog.Name{Schema: "public", Name: name}, Kind: catalog.PlainTable, Size: catalog.Size{Pages: 10, RelPages: 10, RelTuples: 1000}}
		for _, column := range []string{"id", "x", "y"} {
			t.Columns = append(t.Columns, &catalog.Column{Name: column, Type: integer, TypeSQL: "integer", NotNull: true})
		}
		return t
	}
	return &catalog.Snapshot{Tables: []*catalog.Table{table("a"), table("b")}}
}

func analysed(sql, root string) []string {
	query := &workload.Query{ID: "q", SQL: sql, Plan: []byte(`{"Plan": ` + root + `}`)}
	result := Workload(&workload.Workload{Catalog: snapshot(), Queries: []*workload.Query{query}}, 1)
	var lines []string
	for _, c := range result.Constraints {
		lines = append(lines, fmt.Sprintf("%s: %s", span(c), c))
	}
	for _, o := range result.Skipped {
		lines = append(lines, "skipped: "+o.Reason)
	}
	return lines
}

func node(kind, rows string, loops int, fields string, children ...string) string {
	return fmt.Sprintf(`{"Node Type": %q, "Actual Rows": %s, "Actual Loops": %d, %s "Plans": [%s]}`, kind, rows, loops, fields, strings.Join(children, ","))
}

func scan(table, rows string, loops int, fields string, children ...string) string {
	return node("Seq Scan", rows, loops, fmt.Sprintf(`"Schema": "public", "Relation Name": %q, "Alias": %[1]q, %s`, table, fields), children...)
}

func subplan(name, fields string) string {
	return scan("b", "40", 1, fmt.Sprintf(`"Parent Relationship": "SubPlan", "Subplan Name": %q, "Output": ["b.y"], %s`, name, fields))
}

const (
	notIn      = "SELECT * FROM a WHERE x NOT IN (SELECT y FROM b)"
	notInCount = "7: a where NOT(exists(b where (a.x = b.y)))"
)

var cases = []struct {
	name, sql, root string
	want            []string
}{
	{"one loop is exact, and tells the table's size", "", scan("a", "10", 1, `"Filter": "(a.x < 5)", "Rows Removed by Filter": 1190,`),
		[]string{"10: a where a.x < 5", "1200: a"}},
	{"workers share a parallel scan", "", node("Gather", "31", 1, `"Workers Launched": 2,`, scan("a", "10", 3, `"Parallel Aware": true, "Filter": "(a.x < 5)",`)),
		[]string{"29 to 31: a where a.x < 5"}},
	{"two decimals make it exact", "", node("Gather", "31.00", 1, `"Workers Launched": 2,`, scan("a", "10.33", 3, `"Parallel Aware": true, "Filter": "(a.x < 5)",`)),
		[]string{"31: a where a.x < 5"}},
	{"workers each repeat a plain scan", "", node("Gather", "30", 1, `"Workers Launched": 2,`, scan("a", "10", 3, `"Filter": "(a.x < 5)",`)),
		[]string{"10: a where a.x < 5"}},
	{"a plan that never ran gives no counts", "", node("Nested Loop", "0", 0, "", scan("a", "0", 0, ""), scan("b", "0", 0, "")),
		[]string{"skipped: the plan is an estimate, so the rows follow the statistics alone"}},
	{"a join undoes its inner side's rounding", "", node("Nested Loop", "200", 1, `"Join Type": "Inner",`, scan("a", "1000", 1, ""), scan("b", "0", 1000, `"Index Cond": "(b.y = a.x)",`)),
		[]string{"200: a, b where (b.y = a.x)"}},
	{"a subplan on 15 needs the statement", notIn, scan("a", "7", 1, `"Filter": "(NOT (hashed SubPlan 1))",`, subplan("SubPlan 1", "")),
		[]string{notInCount, "40: b"}},
	{"a subplan on 13 has alternatives", notIn, scan("a", "7", 1, `"Filter": "(NOT (alternatives: SubPlan 1 or hashed SubPlan 2))",`, subplan("SubPlan 1", "")),
		[]string{notInCount}},
	{"a subplan on 17 shows its test", "", scan("a", "7", 1, `"Filter": "(NOT (ANY (a.x = (hashed SubPlan 1).col1)))",`, subplan("SubPlan 1", "")),
		[]string{notInCount}},
	{"a subplan without its statement is listed", "", scan("a", "7", 1, `"Filter": "(NOT (hashed SubPlan 1))",`, subplan("SubPlan 1", "")),
		[]string{"skipped: the statement does not show what SubPlan 1 is compared with"}},
	{"a limit tells how far the scan read", "SELECT * FROM a WHERE x = 1 LIMIT 5", node("Limit", "5", 1, "", scan("a", "5", 1, `"Filter": "(a.x = 1)", "Rows Removed by Filter": 595,`)),
		[]string{"5: a where a.x = 1 AND (row(a)) among the first 600 (row(a)) of a", "0 to 4: a where a.x = 1 AND (row(a)) among the first 596 (row(a)) of a"}},
	{"a limit that was not reached cuts nothing", "SELECT * FROM a WHERE x = 1 LIMIT 50", node("Limit", "5", 1, "", scan("a", "5", 1, `"Filter": "(a.x = 1)",`)),
		[]string{"5: a where a.x = 1"}},
	{"an empty outer side counts, though the hash table was never built", "",
		node("Hash Join", "0", 1, `"Join Type": "Inner", "Hash Cond": "(a.x = b.y)",`, scan("a", "0", 1, `"Filter": "(a.y = 3)",`), node("Hash", "0", 0, "", scan("b", "0", 0, ""))),
		[]string{"0: a where a.y = 3"}},
	{"an unknown operator hides only its own count", "", node("Hash Join", "9", 1, `"Join Type": "Inner",`, node("Future Scan", "3", 1, ""), scan("b", "4", 1, `"Filter": "(b.x > b.y)",`)),
		[]string{"4: b where (b.y < b.x)", "skipped: the operator Future Scan is not modelled"}},
}

func TestPlansBecomeConstraints(t *testing.T) {
	for _, c := range cases {
		got := analysed(c.sql, c.root)
		for _, want := range c.want {
			if !slices.Contains(got, want) {
				t.Errorf("%s: want %q among:\n%s", c.name, want, strings.Join(got, "\n"))
			}
		}
	}
}

func FuzzPlan(f *testing.F) {
	for _, c := range cases {
		f.Add(c.sql, c.root)
	}
	f.Fuzz(func(t *testing.T, sql, root string) {
		if first, second := analysed(sql, root), analysed(sql, root); !slices.Equal(first, second) {
			t.Errorf("two analyses differ:\n%q\n%q", first, second)
		}
	})
}

func FuzzCondition(f *testing.F) {
	for _, condition := range []string{
		"((a.x + a.y) > 3)", "(ROW(a.x, a.y) > ROW(1, 2))", "(a.x = ANY (ARRAY[a.y, 1]))", "(int4range(a.x, a.y) @> a.id)",
		"(CASE a.x WHEN 1 THEN a.y ELSE $1 END IS DISTINCT FROM (InitPlan 1).col1)", "(ROW() = ROW())", "abs()", "(- (a.x * a.y))", "(SubPlan 1)",
	} {
		f.Add(condition)
	}
	f.Fuzz(func(t *testing.T, condition string) {
		a := newAnalyser(newSchema(snapshot()), &workload.Query{})
		conds, err := a.conditions(condition, a.addTable(branch{}, a.schema.Tables[0], "a"))
		if err == nil && (len(conds) == 0 || slices.Contains(conds, nil)) {
			t.Errorf("%q gave neither a condition nor an error", condition)
		}
	})
}
