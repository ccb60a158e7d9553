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
	for _, def := range f.Catalog.Tables {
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
	// A table counts as large as its largest ancestor, so that none pulls a large parent ahead of smaller tables.
	sizes, order := map[*table.Table]int64{}, []*table.Table(nil)
	var visit func(*table.Table) int64
	visit = func(t *table.Table) int64 {
		size, done := sizes[t]
		if !done {
			size = f.Sizes[t.Def]
			for _, parent := range g[t] {
				size = max(size, visit(parent))
			}
			sizes[t], order = size, append(order, t)
		}
		return size
	}
	for _, t := range tables {
		visit(t)
	}
	slices.SortStableFunc(order, func(a, b *table.Table) int { return cmp.Compare(sizes[a], sizes[b]) })
	defs := make([]*catalog.Table, len(order))
	for i, t := range order {
		defs[i] = t.Def
	}
	return defs
}

// requireJoined puts first a table that is looked up by a unique key, or read by an uncorrelated subquery.
func (f *fitter) requireJoined(g graph, block *view.Block) {
	var pairs [][2]*view.Source
	columns := map[[2]*view.Source][2][]string{}
	block.Walk(func(e *view.Expr) bool {
		if len(e.Parts) > 0 && !e.Correlated() {
			for _, source := range block.Sources {
				for _, def := range (&view.Block{Conds: []*view.Expr{e}}).Tables() {
					g.require(f.tables[source.Table], f.tables[def])
				}
			}
		}
		for _, key := range e.Args {
			if e.Op != view.Equal || !key.Plain() {
				continue
			}
			for _, ref := range e.Free() {
				pair := [2]*view.Source{key.Source, ref.Source}
				if columns[pair][0] == nil {
					pairs = append(pairs, pair)
				}
				columns[pair] = [2][]string{append(columns[pair][0], key.Column), append(columns[pair][1], ref.Column)}
			}
		}
		return true
	})
	for _, pair := range pairs {
		parent, child := pair[0].Table, pair[1].Table
		if f.identifies(parent, columns[pair][0]) && !f.identifies(child, columns[pair][1]) {
			g.require(f.tables[child], f.tables[parent])
		} else if f.identifies(parent, columns[pair][0]) && f.Sizes[child] < f.Sizes[parent] && !slices.ContainsFunc(columns[pair][1], func(name string) bool { return f.rules[child].Unique[name] }) {
			g.require(f.tables[child], f.tables[parent]) // it is easier for a few rows to copy their keys from many
		}
	}
}

// identifies reports whether no two rows agree in all those columns.
func (f *fitter) identifies(def *catalog.Table, columns []string) bool {
	return def.UniqueWithin(columns) || slices.ContainsFunc(columns, func(name string) bool { return f.rules[def].Unique[name] })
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
