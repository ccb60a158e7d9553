package rowfit

import (
	"cmp"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// order sorts the tables so that parents come before children: first by foreign keys
// that cannot be NULL, then, where that makes no circle, by other keys and by the joins in the plans.
// Otherwise small tables go first, since large ones have more freedom to make up for them.
func (f *fitter) order() []*catalog.Table {
	var tables []*table.Table
	for _, def := range f.Workload.Catalog.Tables {
		if t := f.tables[def]; t != nil {
			tables = append(tables, t)
		}
	}
	slices.SortStableFunc(tables, func(a, b *table.Table) int { return cmp.Compare(f.Sizes[a.Def], f.Sizes[b.Def]) })
	g := graph{}
	for _, required := range []bool{true, false} {
		for _, t := range tables {
			for _, dim := range t.Dims {
				if dim.Ref != nil && dim.Column.NotNull == required {
					g.require(t, dim.Ref.Parents...)
				}
			}
		}
	}
	for _, c := range f.Constraints {
		for _, term := range c.Terms {
			f.requireJoined(g, term.Block)
		}
	}
	var order []*catalog.Table
	done := map[*table.Table]bool{}
	var visit func(*table.Table)
	visit = func(t *table.Table) {
		if !done[t] {
			done[t] = true
			for _, parent := range g[t] {
				visit(parent)
			}
			order = append(order, t.Def)
		}
	}
	for _, t := range tables {
		visit(t)
	}
	return order
}

// requireJoined puts first a table that is looked up by a unique column, or read by an uncorrelated subquery.
func (f *fitter) requireJoined(g graph, block *view.Block) {
	block.Walk(func(e *view.Expr) bool {
		if len(e.Parts) > 0 && !e.Correlated() {
			for _, source := range block.Sources {
				for _, def := range (&view.Block{Conds: []*view.Expr{e}}).Tables() {
					g.require(f.tables[source.Table], f.tables[def])
				}
			}
		}
		for _, key := range e.Args {
			if e.Op != view.Equal || !key.Plain() || !f.rules[key.Source.Table].Unique[key.Column] {
				continue
			}
			for _, ref := range e.Free() {
				if !f.rules[ref.Source.Table].Unique[ref.Column] {
					g.require(f.tables[ref.Source.Table], f.tables[key.Source.Table])
				}
			}
		}
		return true
	})
}

// graph holds the tables that each table must come after.
type graph map[*table.Table][]*table.Table

// require adds the edges that close no circle.
func (g graph) require(child *table.Table, parents ...*table.Table) {
	for _, parent := range parents {
		if !slices.Contains(g[child], parent) && !g.reaches(parent, child, map[*table.Table]bool{}) {
			g[child] = append(g[child], parent)
		}
	}
}

func (g graph) reaches(from, to *table.Table, seen map[*table.Table]bool) bool {
	if seen[from] {
		return false
	}
	seen[from] = true
	return from == to || slices.ContainsFunc(g[from], func(next *table.Table) bool { return g.reaches(next, to, seen) })
}
