package view

import "slices"

// Determines reports whether rows of the block that agree in the keys must agree in the others too,
// by its equalities and the tables' unique indexes. Values from outside the block count as fixed.
func (b *Block) Determines(keys, others []*Expr) bool {
	known, rows := slices.Clone(keys), map[*Source]bool{}
	for _, key := range keys {
		rows[key.Source] = rows[key.Source] || key.Op == RowID
	}
	fixed := func(e *Expr) bool {
		return indexOf(known, e) >= 0 || !slices.ContainsFunc(e.Free(), func(ref *Expr) bool {
			return slices.Contains(b.Sources, ref.Source) && !rows[ref.Source] && indexOf(known, Column(ref.Source, ref.Column)) < 0
		})
	}
	for grown := true; grown; {
		grown = false
		for _, cond := range b.Conds {
			for _, member := range cond.Args {
				if cond.Op == Equal && !fixed(member) && slices.ContainsFunc(cond.Args, fixed) {
					known, grown = append(known, member), true
				}
			}
		}
		for _, source := range b.Sources {
			var columns []string
			for _, e := range known {
				if e.Plain() && e.Source == source && b.present(e) {
					columns = append(columns, e.Column)
				}
			}
			if !rows[source] && source.Table.UniqueWithin(columns) {
				rows[source], grown = true, true
			}
		}
	}
	return !slices.ContainsFunc(others, func(e *Expr) bool { return !fixed(e) })
}

// UniqueBy reports whether no two of the block's rows agree in the keys, and each counts once.
func (b *Block) UniqueBy(keys []*Expr) bool {
	var rows []*Expr
	for _, source := range b.Sources {
		rows = append(rows, Row(source))
	}
	return len(b.Weights) == 0 && b.Determines(keys, rows)
}

// present reports whether a column is never NULL in the block's rows. A unique index lets NULLs repeat.
func (b *Block) present(e *Expr) bool {
	return e.Source.Table.Column(e.Column).NotNull || slices.ContainsFunc(b.Conds, func(cond *Expr) bool {
		return cond.Op == Equal && indexOf(cond.Args, e) >= 0 || indexOf([]*Expr{cond}, NotNull(e)) >= 0
	})
}
