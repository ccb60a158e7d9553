package advise

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// counted names the row counts on which a plan's work rests: of each scan's filters, and of each join's tables.
func counted(p *plan.Plan, snapshot *catalog.Snapshot) (names []string) {
	add := func(name string) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	p.Root.Walk(func(n *plan.Node) {
		if s := newScan(n, snapshot); s != nil && n.Loops > 0 {
			for _, part := range []*plan.Node{{IndexCond: cmp.Or(n.IndexCond, n.RecheckCond)}, n} {
				var tests []string
				for _, tree := range conjuncts(part) {
					if _, foreign := s.uses(tree); !foreign {
						tests = append(tests, s.unqualified(tree))
					}
				}
				if slices.Sort(tests); len(tests) > 0 {
					add(s.table.Name.Name + " where " + strings.Join(slices.Compact(tests), " AND "))
				}
			}
		} else if n.JoinType != "" && n.Loops > 0 {
			var tables []string
			n.Walk(func(below *plan.Node) {
				if s := newScan(below, snapshot); s != nil {
					tables = append(tables, s.table.Name.Name)
				}
			})
			slices.Sort(tables)
			add("the join of " + strings.Join(slices.Compact(tables), ", "))
		}
	})
	return names
}

// weighTrust says how far a fix's speed-up carries over to production.
func (a *adviser) weighTrust(s *subject, fix *Fix) {
	record := a.bench.replica.Record
	var measured []string
	if s.production != nil {
		measured = counted(s.production, record.Catalog)
	}
	// A partial index passes rows by tests that its scan does not print.
	var implied []string
	for _, taken := range fix.steps {
		if taken.index != nil {
			implied = append(implied, taken.index.where...)
		}
	}
	fix.Unmeasured = slices.DeleteFunc(counted(fix.After.Plan, record.Catalog), func(name string) bool {
		return slices.ContainsFunc(measured, func(known string) bool { return without(known, implied) == without(name, implied) })
	})
	switch {
	case s.Verdict != verify.Reproduced:
		fix.Trust = "Low: the query's verdict is " + strings.ReplaceAll(string(s.Verdict), "_", " ") + ", so the copy may not be slow for production's reason."
	case len(fix.Unmeasured) > 0:
		fix.Trust = "Medium: the query is reproduced, but the new plan rests on row counts that its capture does not show."
	default:
		fix.Trust = "High: the query is reproduced, and its capture shows the row counts of the new plan's filters and joins."
	}
	if slices.ContainsFunc(record.Queries, func(q *workload.Query) bool {
		return q.ID == s.ID && slices.ContainsFunc(q.Params, func(p workload.Param) bool { return p.Literal })
	}) && (fix.Rewrite != "" || len(implied) > 0) {
		fix.Notes = append(fix.Notes, "The query's constants were redacted. Put the real ones in.")
	}
}

func without(name string, tests []string) string {
	table, where, _ := strings.Cut(name, " where ")
	return table + " where " + strings.Join(slices.DeleteFunc(strings.Split(where, " AND "), func(test string) bool { return slices.Contains(tests, test) }), " AND ")
}
