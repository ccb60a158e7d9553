package analyse

import (
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// undeclaredTrees finds the columns by which a recursive query goes from a row to another of its table, and that no foreign key covers.
// Fitted as keys, they make no circles, and their trees can be given a size and a depth.
func undeclaredTrees(constraints []*view.Constraint) map[*catalog.Table][]*catalog.Constraint {
	trees := map[*catalog.Table][]*catalog.Constraint{}
	note := func(child, parent *view.Expr) {
		if !child.Plain() || !parent.Plain() || child.Source == parent.Source || child.Source.Table != parent.Source.Table {
			return
		}
		table := child.Source.Table
		own, key := table.Column(child.Column), table.Column(parent.Column)
		covers := func(other catalog.Constraint) bool {
			return other.Kind == catalog.ForeignKey && slices.Contains(other.Columns, own.Name)
		}
		// Roots that hold a value in place of NULL would break the key.
		if own == key || own.Stats == nil || own.Stats.NullShare == 0 || own.Type != key.Type || own.Generated+key.Generated != "" || len(table.Parents) > 0 ||
			!table.UniqueWithin([]string{key.Name}) || slices.ContainsFunc(table.Constraints, covers) ||
			slices.ContainsFunc(trees[table], func(other *catalog.Constraint) bool { return covers(*other) }) {
			return
		}
		trees[table] = append(trees[table], &catalog.Constraint{Name: "the tree of " + own.Name, Kind: catalog.ForeignKey,
			Columns: []string{own.Name}, References: table.Name, ReferencedColumns: []string{key.Name}})
	}
	for _, c := range constraints {
		if c.Kind != "depth" {
			continue
		}
		for _, cond := range c.Terms[0].Conds {
			for i := 0; cond.Op == view.Equal && i < len(cond.Args); i++ {
				for _, other := range cond.Args {
					note(cond.Args[i], other)
				}
			}
		}
	}
	return trees
}
