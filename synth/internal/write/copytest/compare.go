package copytest

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

const userRelations = `(SELECT c.* FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
	WHERE nspname NOT LIKE 'pg\_%' AND nspname NOT IN ('information_schema', 'pgrepro')) c`

// Queries for Same, each of which describes one side of a database as lines of text.
const (
	Definitions = `
		SELECT format('%s %s %s %s', c.oid::regclass, relkind, relrowsecurity, pg_get_expr(relpartbound, c.oid)) FROM ` + userRelations + ` WHERE relkind <> 'S'
		UNION ALL SELECT format('%s %s %s', conrelid::regclass, conname, pg_get_constraintdef(k.oid)) FROM pg_constraint k JOIN ` + userRelations + ` ON c.oid = conrelid WHERE contype <> 'n'
		UNION ALL SELECT format('%s %s', pg_get_indexdef(indexrelid), indisvalid) FROM pg_index JOIN ` + userRelations + ` ON c.oid = indrelid
		UNION ALL SELECT format('%s < %s', inhrelid::regclass, inhparent::regclass) FROM pg_inherits
		UNION ALL SELECT format('%s.%s %s %s %s %s %s %s', attrelid::regclass, attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
		                        attstorage, attcollation::regcollation, pg_get_expr(adbin, adrelid))
		  FROM pg_attribute JOIN ` + userRelations + ` ON c.oid = attrelid LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
		  WHERE attnum > 0 AND NOT attisdropped AND relkind <> 'S'`
	Figures = `SELECT format('%s %s %s %s', c.oid::regclass, relpages, reltuples, relallvisible) FROM ` + userRelations + ` WHERE relkind IN ('r', 'm', 'p')`
	Lengths = `SELECT format('%s %s', c.oid::regclass, pg_relation_size(c.oid) / 8192) FROM ` + userRelations + `
		LEFT JOIN pg_am a ON a.oid = relam WHERE relkind IN ('r', 'm') OR amname = 'btree'`
	Statistics = `
		SELECT s::text FROM pg_stats s WHERE schemaname NOT IN ('pg_catalog', 'information_schema', 'pgrepro')
		UNION ALL SELECT format('%s %s %s %s', statistics_name, kinds, most_common_vals, most_common_freqs) FROM pg_stats_ext WHERE most_common_vals IS NOT NULL`
)

// Same fails the test for each line that a query gives on only one of two databases.
func Same(t testing.TB, original, replica string, queries ...string) {
	t.Helper()
	for _, query := range queries {
		query = "SELECT ARRAY(" + query + ")"
		want, got := pgtest.Value[[]string](t, original, query), pgtest.Value[[]string](t, replica, query)
		if len(want) == 0 {
			t.Errorf("nothing to compare in %s", query)
		}
		report := func(side string, lines, others []string) {
			slices.Sort(others)
			for _, line := range lines {
				if _, found := slices.BinarySearch(others, line); !found {
					t.Errorf("only in the %s: %.300s", side, line)
				}
			}
		}
		report("original", want, got)
		report("copy", got, want)
	}
}

// Outline returns a plan's operators with their costs and estimates, one to a line.
func Outline(t testing.TB, text []byte) string {
	t.Helper()
	parsed, err := plan.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	parsed.Root.Walk(func(n *plan.Node) {
		fmt.Fprintf(&out, "%s %s %s %s cost=%.2f..%.2f rows=%.0f width=%d pruned=%d\n",
			n.Type, n.Relation, n.Alias, n.Index, n.StartupCost, n.TotalCost, n.EstimatedRows, n.Width, n.SubplansRemoved)
	})
	return out.String()
}
