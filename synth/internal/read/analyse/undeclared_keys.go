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
	leaves map[catalog.Name][]*catalog.Table
	judged map[string]bool
	found  map[*catalog.Table][]catalog.Constraint
}

// withUndeclaredKeys returns the snapshot with those keys declared, or nil if there are none.
func withUndeclaredKeys(s *schema, constraints []*view.Constraint) *catalog.Snapshot {
	f := &keyFinder{schema: s, leaves: s.Leaves(), judged: map[string]bool{}, counts: map[string]*view.Constraint{}, found: map[*catalog.Table][]catalog.Constraint{}}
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
					f.consider(child.Table, key, constraints)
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

// consider adds a key unless something speaks against it. Each is judged once, though many counts suggest it.
func (f *keyFinder) consider(child *catalog.Table, key catalog.Constraint, constraints []*view.Constraint) {
	name := child.Name.SQL() + key.Name + key.References.SQL()
	if f.judged[name] {
		return
	}
	f.judged[name] = true
	if f.mayAdd(child, key) && (key.References == child.Name || f.covers(child, key) &&
		!slices.ContainsFunc(constraints, func(c *view.Constraint) bool { return f.showsOrphans(c, child, key) })) {
		f.found[child] = append(f.found[child], key)
	}
}

// eachJoin visits the pairs of sources in a count's terms, with the tables that an EXISTS requires joined in.
func eachJoin(c *view.Constraint, visit func(block *view.Block, child, other *view.Source)) {
	for _, term := range c.Terms {
		block := term.Block
		for _, cond := range term.Conds {
			if cond.Op == view.Exists && len(cond.Parts) > 0 {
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
			targets = append(targets, catalog.Constraint{Columns: columns, References: f.keyedBy(other.Table, columns), ReferencedColumns: columns})
		}
	}
	for _, target := range targets {
		columns, parents := equated(block, child, other, target.Columns), f.leaves[target.References]
		switch {
		case columns == nil || len(parents) == 0:
			continue
		case slices.Contains(parents, child.Table):
			// Roots that hold a value in place of NULL would break a tree's key.
			if last := child.Table.Column(columns[len(columns)-1]); c.Kind != "depth" || len(parents) > 1 || last.Stats == nil || last.Stats.NullShare == 0 || slices.Equal(columns, target.ReferencedColumns) {
				continue
			}
		case c.Low == 0 || len(columns) == 1:
			continue
		}
		keys = append(keys, catalog.Constraint{Name: "the join on " + strings.Join(columns, ", "), Kind: catalog.ForeignKey,
			Columns: columns, References: target.References, ReferencedColumns: target.ReferencedColumns})
	}
	return keys
}

// keyedBy returns the table, or the whole of which it is a partition. It is no name unless the columns are unique there.
func (f *keyFinder) keyedBy(table *catalog.Table, columns []string) catalog.Name {
	for range maxDepth { // a damaged snapshot may go round in a circle
		if len(table.Parents) == 0 {
			return table.Name
		}
		name := table.Parents[0]
		at := slices.IndexFunc(f.byName[name.Name], func(whole *catalog.Table) bool {
			return whole.Name == name && !whole.HoldsRows() && whole.UniqueWithin(columns)
		})
		if at < 0 {
			break
		}
		table = f.byName[name.Name][at]
	}
	return catalog.Name{}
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
	if slices.ContainsFunc(f.keysOf(child), func(other catalog.Constraint) bool {
		return !slices.ContainsFunc(key.Columns, func(name string) bool { return !slices.Contains(other.Columns, name) })
	}) {
		return false
	}
	family := cmp.Or(f.keyedBy(child, key.Columns), child.Name)
	return key.References == child.Name || !f.refersTo(key.References, child, map[catalog.Name]bool{}) &&
		(!child.UniqueWithin(key.Columns) || cmp.Or(cmp.Compare(f.size(family), f.size(key.References)), cmp.Compare(family.SQL(), key.References.SQL())) < 0)
}

func (f *keyFinder) size(name catalog.Name) (rows float64) {
	for _, leaf := range f.leaves[name] {
		rows += estimatedRows(leaf)
	}
	return rows
}

func (f *keyFinder) refersTo(from catalog.Name, to *catalog.Table, seen map[catalog.Name]bool) bool {
	if seen[from] {
		return false
	}
	seen[from] = true
	return slices.ContainsFunc(f.leaves[from], func(leaf *catalog.Table) bool {
		return leaf == to || slices.ContainsFunc(f.keysOf(leaf), func(key catalog.Constraint) bool { return f.refersTo(key.References, to, seen) })
	})
}
