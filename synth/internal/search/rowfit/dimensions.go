package rowfit

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
)

// layOut decides, for every table that is still to be fitted, which dimension fills which column.
func (f *fitter) layOut() error {
	var fresh []*table.Table
	for _, def := range f.Catalog.Tables {
		rows, holdsRows := f.Sizes[def]
		if !holdsRows || f.slice.Index > 0 && !f.plan.Sliced(def) {
			continue
		}
		if rows > maxRows {
			return fmt.Errorf("%s has %d rows, and the limit for one table or partition is %d: use --scale", def.Name, rows, maxRows)
		}
		if f.plan.Sliced(def) {
			rows = f.slice.Of(rows)
		}
		f.tables[def] = &table.Table{Def: def, Rows: int(rows), Fields: map[string]table.Field{}}
		fresh = append(fresh, f.tables[def])
	}
	for _, t := range fresh {
		def := t.Def
		for _, key := range fillingKeys(def, f.leaves) {
			f.addReference(t, key, f.leaves[key.References])
		}
		for _, def := range def.Columns {
			if def.Generated == "" {
				f.addColumn(t, def)
			}
		}
		for _, text := range f.rules[def].Unmodelled {
			f.warnOnce("the rows may break a rule that could not be modelled", "rule", text)
		}
	}
	return nil
}

// warnOnce warns of what is the same in every slice.
func (f *fitter) warnOnce(message string, attributes ...any) {
	if f.slice.Index == 0 {
		f.Log.Warn(message, attributes...)
	}
}

func (f *fitter) addColumn(t *table.Table, def *catalog.Column) {
	if t.Fields[def.Name].Dim == nil {
		dim := &table.Dim{Table: t, Column: def, Unique: f.rules[t.Def].Unique[def.Name]}
		t.Dims, t.Fields[def.Name] = append(t.Dims, dim), table.Field{Dim: dim}
	}
}

func nullable(def *catalog.Table, key *catalog.Constraint) bool {
	return slices.ContainsFunc(key.Columns, func(name string) bool { return !def.Column(name).NotNull })
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(name string) bool { return !slices.Contains(all, name) })
}

// foreignKeys returns a table's keys to tables in the snapshot. A key to a partitioned table is not repeated for its partitions.
func foreignKeys(def *catalog.Table, leaves map[catalog.Name][]*catalog.Table) []*catalog.Constraint {
	var keys []*catalog.Constraint
	for i := range def.Constraints {
		if key := &def.Constraints[i]; key.Kind == catalog.ForeignKey && len(leaves[key.References]) > 0 {
			keys = append(keys, key)
		}
	}
	slices.SortStableFunc(keys, func(a, b *catalog.Constraint) int { return len(leaves[b.References]) - len(leaves[a.References]) })
	var kept []*catalog.Constraint
	for _, key := range keys {
		if !slices.ContainsFunc(kept, func(other *catalog.Constraint) bool {
			return slices.Equal(other.Columns, key.Columns) && slices.Contains(leaves[other.References], leaves[key.References][0])
		}) {
			kept = append(kept, key)
		}
	}
	return kept
}

// fillingKeys returns the foreign keys in the order in which they claim columns: those that
// cannot be NULL first, and among them the widest, since a key within another then needs no dimension.
func fillingKeys(def *catalog.Table, leaves map[catalog.Name][]*catalog.Table) []*catalog.Constraint {
	keys := foreignKeys(def, leaves)
	rank := func(key *catalog.Constraint) int {
		if nullable(def, key) {
			return 1000 - len(key.Columns)
		}
		return -len(key.Columns)
	}
	slices.SortStableFunc(keys, func(a, b *catalog.Constraint) int { return cmp.Compare(rank(a), rank(b)) })
	return keys
}

// addReference makes a dimension of a foreign key, for those of its columns that no other fills.
func (f *fitter) addReference(t *table.Table, key *catalog.Constraint, parents []*catalog.Table) {
	ref := &table.Reference{Key: key, Self: slices.Contains(parents, t.Def)}
	for _, def := range parents {
		ref.Parents = append(ref.Parents, f.tables[def])
	}
	dim := &table.Dim{Table: t, Ref: ref}
	var filled []string
	for i, name := range key.Columns {
		def := t.Def.Column(name)
		if def.Generated != "" || parents[0].Column(key.ReferencedColumns[i]).Generated != "" {
			f.warnOnce("a foreign key on a generated column is not modelled", "table", t.Def.Name, "key", key.Name)
			return
		}
		// A column that must be present even where the key is NULL, or that the key refers back to, needs values of its own.
		if def.NotNull && nullable(t.Def, key) || ref.Self && slices.Contains(key.ReferencedColumns, name) {
			f.addColumn(t, def)
		}
	}
	for i, name := range key.Columns {
		field := table.Field{Dim: dim, Parent: key.ReferencedColumns[i]}
		if t.Fields[name].Dim != nil {
			shared := table.SharedColumn{Own: name, InParent: key.Name + "\x00" + name}
			ref.Shared, t.Fields[shared.InParent] = append(ref.Shared, shared), field
			continue
		}
		t.Fields[name], filled = field, append(filled, name)
	}
	if len(filled) == 0 {
		for _, shared := range ref.Shared {
			delete(t.Fields, shared.InParent)
		}
		return
	}
	dim.Column = t.Def.Column(filled[len(filled)-1])
	dim.Unique = t.Def.UniqueWithin(key.Columns)
	t.Dims = append(t.Dims, dim)
}

// hardRules returns a table's rules that the layout and the domains do not already keep.
func (f *fitter) hardRules(t *table.Table) []*view.Constraint {
	row := &view.Source{Table: t.Def, Alias: t.Def.Name.Name}
	var rules []*view.Constraint
	forbid := func(name string, conds ...*view.Expr) {
		rules = append(rules, analyse.Forbid(name, view.Rows, &view.Block{Sources: []*view.Source{row}, Conds: conds}))
	}
	for _, rule := range f.rules[t.Def].Constraints {
		if rule.Measure != view.Duplicates || !hasUniqueDimension(t, rule.Terms[0].Outputs) {
			rules = append(rules, rule)
		}
	}
	for _, def := range t.Def.Columns {
		dim := t.Fields[def.Name].Dim
		if dim != nil && dim.Ref != nil && len(dim.Ref.Key.Columns) > 1 && f.rules[t.Def].Unique[def.Name] && !dim.Ref.Parents[0].Def.UniqueWithin([]string{t.Fields[def.Name].Parent}) {
			value := view.Column(row, def.Name)
			block := &view.Block{Sources: []*view.Source{row}, Conds: []*view.Expr{view.NotNull(value)}, Outputs: []*view.Expr{value}}
			rules = append(rules, analyse.Forbid("the key on "+def.Name, view.Duplicates, block))
		}
	}
	for _, key := range foreignKeys(t.Def, f.leaves) {
		own := slices.IndexFunc(t.Dims, func(dim *table.Dim) bool { return dim.Ref != nil && dim.Ref.Key == key })
		if own < 0 {
			if orphan := f.orphan(t, row, key); orphan != nil {
				forbid(key.Name, orphan...)
			}
			continue
		}
		for _, shared := range t.Dims[own].Ref.Shared {
			forbid(key.Name, view.Apply(view.Not, view.Apply(view.Equal, view.Column(row, shared.Own), view.Column(row, shared.InParent))))
		}
	}
	return rules
}

// orphan returns the conditions under which a row breaks a key that has no dimension, or nil if it never can.
func (f *fitter) orphan(t *table.Table, row *view.Source, key *catalog.Constraint) []*view.Expr {
	var conds []*view.Expr
	for _, name := range key.Columns {
		if t.Fields[name].Dim == nil {
			return nil
		}
		conds = append(conds, view.NotNull(view.Column(row, name)))
	}
	if implied(t, key) {
		return nil
	}
	found := view.Apply(view.Exists)
	for _, def := range f.leaves[key.References] {
		parent := &view.Source{Table: def, Alias: def.Name.Name}
		match := &view.Block{Sources: []*view.Source{parent}}
		for i, name := range key.Columns {
			match.Conds = append(match.Conds, view.Apply(view.Equal, view.Column(row, name), view.Column(parent, key.ReferencedColumns[i])))
		}
		found.Parts = append(found.Parts, match)
	}
	return append(conds, view.Apply(view.Not, found))
}

// implied reports whether the key's columns come from a parent that has the same key on them.
func implied(t *table.Table, key *catalog.Constraint) bool {
	dim := t.Fields[key.Columns[0]].Dim
	var inParent []string
	for _, name := range key.Columns {
		if t.Fields[name].Dim != dim || dim.Ref == nil {
			return false
		}
		inParent = append(inParent, t.Fields[name].Parent)
	}
	return slices.ContainsFunc(dim.Ref.Parents[0].Def.Constraints, func(other catalog.Constraint) bool {
		return other.References == key.References && slices.Equal(other.Columns, inParent) && slices.Equal(other.ReferencedColumns, key.ReferencedColumns)
	})
}

// hasUniqueDimension reports whether the keys include all the columns of a dimension that has no code twice.
func hasUniqueDimension(t *table.Table, keys []*view.Expr) bool {
	var columns []string
	for _, key := range keys {
		if key.Plain() {
			columns = append(columns, key.Column)
		}
	}
	return slices.ContainsFunc(t.Dims, func(dim *table.Dim) bool {
		if dim.Ref != nil {
			return dim.Unique && len(dim.Ref.Shared) == 0 && subset(dim.Ref.Key.Columns, columns)
		}
		return dim.Unique && slices.Contains(columns, dim.Column.Name) && (dim.Column.NotNull || len(columns) > 1)
	})
}
