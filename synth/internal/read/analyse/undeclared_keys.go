package analyse

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// keyFinder gathers the foreign keys that the plans join on and the schema does not declare.
// Borrowing values meets most such joins. A composite key and a tree need their rows to point at each other.
type keyFinder struct {
	*schema
	// counts holds the counts of rows, by their blocks' keys.
	counts map[string]*view.Constraint
	found  map[*catalog.Table][]catalog.Constraint
}

// withUndeclaredKeys returns the snapshot with those keys declared, or nil if there are none.
func withUndeclaredKeys(s *schema, constraints []*view.Constraint) *catalog.Snapshot {
	f := &keyFinder{schema: s, counts: map[string]*view.Constraint{}, found: map[*catalog.Table][]catalog.Constraint{}}
	constraints = slices.DeleteFunc(slices.Clone(constraints), func(c *view.Constraint) bool { return c.Firmness != view.Observed })
	for _, c := range constraints {
		if c.Measure == view.Rows && len(c.Terms) == 1 {
			f.counts[c.Terms[0].Key()] = c
		}
	}
	for range 2 { // a join of two children names the parent that the first round found for one
		for _, c := range constraints {
			eachJoin(c, func(block *view.Block, child, other *view.Source) {
				for _, key := range f.candidates(c, block, child, other) {
					if f.mayAdd(child.Table, key) && !slices.ContainsFunc(constraints, func(c *view.Constraint) bool { return f.showsOrphans(c, child.Table, key) }) {
						f.found[child.Table] = append(f.found[child.Table], key)
					}
				}
			})
		}
	}
	if len(f.found) == 0 {
		return nil
	}
	keyed := *s.Snapshot
	keyed.Tables = slices.Clone(keyed.Tables)
	for i, table := range keyed.Tables {
		if len(f.found[table]) > 0 {
			copied := *table
			copied.Constraints = slices.Concat(table.Constraints, f.found[table])
			keyed.Tables[i] = &copied
		}
	}
	return &keyed
}

// eachJoin visits the pairs of sources in a count's terms, with the tables that an EXISTS requires joined in.
func eachJoin(c *view.Constraint, visit func(block *view.Block, child, other *view.Source)) {
	for _, term := range c.Terms {
		block := term.Block
		for _, cond := range term.Conds {
			if cond.Op == view.Exists && len(cond.Parts) == 1 {
				block = joined(block, cond.Parts[0])
			}
		}
		for _, child := range block.Sources {
			for _, other := range block.Sources {
				if child != other {
					visit(block, child, other)
				}
			}
		}
	}
}

func joined(outer, inner *view.Block) *view.Block {
	return &view.Block{Sources: slices.Concat(outer.Sources, inner.Sources), Conds: view.MergeEqualities(slices.Concat(outer.Conds, inner.Conds))}
}

func (f *keyFinder) keysOf(table *catalog.Table) []catalog.Constraint {
	return slices.DeleteFunc(slices.Concat(table.Constraints, f.found[table]), func(key catalog.Constraint) bool { return key.Kind != catalog.ForeignKey })
}

// candidates returns the keys that a child would have if it is joined to another source's unique key, or to one of its foreign keys.
func (f *keyFinder) candidates(c *view.Constraint, block *view.Block, child, other *view.Source) (keys []catalog.Constraint) {
	targets := f.keysOf(other.Table)
	for _, index := range other.Table.Indexes {
		if columns := plainColumns(index); index.Unique && index.Predicate == "" && columns != nil {
			targets = append(targets, catalog.Constraint{Columns: columns, References: other.Table.Name, ReferencedColumns: columns})
		}
	}
	for _, target := range targets {
		columns, parent := equated(block, child, other, target.Columns), f.table(target.References)
		switch {
		case columns == nil || parent == nil || len(parent.Parents) > 0:
			continue
		case parent == child.Table:
			// Roots that hold a value in place of NULL would break a tree's key.
			if last := child.Table.Column(columns[len(columns)-1]); c.Kind != "depth" || last.Stats == nil || last.Stats.NullShare == 0 || slices.Equal(columns, target.ReferencedColumns) {
				continue
			}
		case c.Low == 0 || len(columns) == 1 || !f.covers(parent, target.ReferencedColumns, child.Table, columns):
			continue
		}
		keys = append(keys, catalog.Constraint{Name: "the join on " + strings.Join(columns, ", "), Kind: catalog.ForeignKey,
			Columns: columns, References: parent.Name, ReferencedColumns: target.ReferencedColumns})
	}
	return keys
}

func plainColumns(index *catalog.Index) (columns []string) {
	for _, key := range index.Keys {
		if key.Column == "" {
			return nil
		}
		columns = append(columns, key.Column)
	}
	return columns
}

// equated returns the columns of one source that a block makes equal to those of another, or nil if any has none of its type.
func equated(block *view.Block, own, other *view.Source, theirs []string) (columns []string) {
	for _, name := range theirs {
		key := other.Table.Column(name)
		at := slices.IndexFunc(own.Table.Columns, func(column *catalog.Column) bool {
			return key != nil && column.Type == key.Type && column.Generated+key.Generated == "" && block.Equates(view.Column(own, column.Name), view.Column(other, name))
		})
		if at < 0 || slices.Contains(columns, own.Table.Columns[at].Name) {
			return nil
		}
		columns = append(columns, own.Table.Columns[at].Name)
	}
	return columns
}

// mayAdd refuses a key whose columns have one already, and one that closes a circle. Of two tables with the same key, the smaller is the child.
func (f *keyFinder) mayAdd(child *catalog.Table, key catalog.Constraint) bool {
	parent := f.table(key.References)
	if slices.ContainsFunc(f.keysOf(child), func(other catalog.Constraint) bool {
		return !slices.ContainsFunc(key.Columns, func(name string) bool { return !slices.Contains(other.Columns, name) })
	}) {
		return false
	}
	return parent == child || !f.refersTo(parent, child, map[*catalog.Table]bool{}) &&
		(!child.UniqueWithin(key.Columns) || cmp.Or(cmp.Compare(estimatedRows(child), estimatedRows(parent)), cmp.Compare(child.Name.SQL(), parent.Name.SQL())) < 0)
}

func (f *keyFinder) refersTo(from, to *catalog.Table, seen map[*catalog.Table]bool) bool {
	if from == nil || seen[from] {
		return false
	}
	seen[from] = true
	return from == to || slices.ContainsFunc(f.keysOf(from), func(key catalog.Constraint) bool { return f.refersTo(f.table(key.References), to, seen) })
}
