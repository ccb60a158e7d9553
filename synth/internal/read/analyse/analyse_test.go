package analyse

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// The plans in testdata are written by hand, to pin down what one server cannot show: each version's spelling, and exact rounding.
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
	keyed := table("keyed")
	keyed.Indexes = []*catalog.Index{{Name: "keyed_pkey", Method: "btree", Unique: true, Keys: []catalog.IndexKey{{Column: "id"}}}}
	sparse := table("sparse")
	sparse.Column("x").NotNull = false
	return &catalog.Snapshot{Tables: []*catalog.Table{table("a"), table("b"), keyed, sparse}}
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

var update = flag.Bool("update", false, "rewrite the counts in testdata/plans")

// A planCase is a file with a statement, its plan's root in JSON, and the counts that follow.
type planCase struct{ path, input, sql, root, counts string }

func planCases(t testing.TB) (cases []planCase) {
	paths, _ := filepath.Glob("testdata/plans/*.txt")
	if len(paths) == 0 {
		t.Fatal("no cases")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		c := planCase{path: path}
		c.input, c.counts, _ = strings.Cut(string(text), "-- counts --\n")
		c.sql, c.root, _ = strings.Cut(strings.TrimPrefix(c.input, "-- sql --\n"), "-- plan --\n")
		cases = append(cases, c)
	}
	return cases
}

func TestPlansBecomeConstraints(t *testing.T) {
	for _, c := range planCases(t) {
		got := strings.Join(analysed(strings.TrimSpace(c.sql), c.root), "\n") + "\n"
		if *update {
			if err := os.WriteFile(c.path, []byte(c.input+"-- counts --\n"+got), 0o644); err != nil {
				t.Fatal(err)
			}
		} else if got != c.counts {
			t.Errorf("%s gives\n%swant\n%s", c.path, got, c.counts)
		}
	}
}

func FuzzPlan(f *testing.F) {
	for _, c := range planCases(f) {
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
