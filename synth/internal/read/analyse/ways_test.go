package analyse

import (
	"slices"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

func TestACheckOfSingleColumnsBecomesTheWaysToBreakIt(t *testing.T) {
	for check, want := range map[string][]string{
		"((x IS NULL) = (y > 3))":             {"sparse where sparse.x IS NULL AND NOT(sparse.y > 3)", "sparse where NOT(sparse.x IS NULL) AND sparse.y > 3"},
		"((x = 0) OR (y = 0))":                {"sparse where NOT(sparse.x = 0) AND NOT(sparse.y = 0)"},
		"((id = 1) OR ((x > 0) AND (y > 0)))": {"sparse where NOT(sparse.id = 1) AND NOT(sparse.x > 0)", "sparse where NOT(sparse.id = 1) AND NOT(sparse.y > 0)"},
		"(x = y)":                             {"sparse where NOT((sparse.x = sparse.y))"},
		"((id = 1) OR (x < y))":               {"sparse where NOT((sparse.id = 1 OR (sparse.x < sparse.y)))"},
	} {
		schema := snapshot()
		table := schema.Table(catalog.Name{Schema: "public", Name: "sparse"})
		table.Constraints = []catalog.Constraint{{Name: "rule", Kind: catalog.Check, Expression: check}}
		var got []string
		for _, rule := range TableRules(schema)[table].Constraints {
			got = append(got, rule.Terms[0].String())
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s is broken by %q, want %q", check, got, want)
		}
	}
}
