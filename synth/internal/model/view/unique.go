package view

import "slices"

// Determines reports whether rows of the block that agree in the keys must agree in the others too,
// by its equalities and the tables' unique indexes. Values from outside the block count as fixed.
func (b *Block) Determines(keys, others []*Expr) bool {
	known, rows := slices.Clone(keys), map[*Source]bool{}
	for _, key := range keys {
		rows[key.Source] = rows[key.Source] || key.Op == RowID
		if _, tests := key.namedRow(); tests != nil && b.isGroupOf(key.Parts[0], len(tests)) {
			known = append(known, (&Block{Conds: tests}).Free()...)
		}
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

// namedRow returns the unique column of which an expression is the least or the greatest value, or nil.
// It also returns the equalities between the row with that value and the rows outside the subquery.
func (e *Expr) namedRow() (key *Expr, tests []*Expr) {
	if e.Op != Min && e.Op != Max || len(e.Parts) != 1 {
		return nil, nil
	}
	group := e.Parts[0]
	if key = group.Outputs[0]; !key.Plain() || !slices.Contains(group.Sources, key.Source) || !key.Source.Table.Column(key.Column).NotNull || !key.Source.Table.UniqueWithin([]string{key.Column}) {
		return nil, nil
	}
	for _, test := range group.Conds {
		members := slices.DeleteFunc(slices.Clone(test.Args), func(e *Expr) bool {
			return !e.Plain() || e.Source != key.Source && slices.Contains(group.Sources, e.Source)
		})
		if test.Op == Equal && len(members) > 1 && slices.ContainsFunc(members, func(e *Expr) bool { return e.Source == key.Source }) {
			tests = append(tests, Apply(Equal, members...))
		}
	}
	return key, tests
}

// isGroupOf reports whether a subquery reads the block's own rows, with only so many more conditions. It is then never empty, so its greatest key names it.
func (b *Block) isGroupOf(group *Block, keys int) bool {
	own := slices.DeleteFunc(slices.Clone(b.Conds), func(cond *Expr) bool { return len((&Block{Conds: []*Expr{cond}}).Tables()) > 0 })
	return len(group.Conds) <= len(own)+keys && slices.EqualFunc(group.Sources, b.Sources, func(x, y *Source) bool { return x.Table == y.Table })
}

// present reports whether a column is never NULL in the block's rows. A unique index lets NULLs repeat.
func (b *Block) present(e *Expr) bool {
	return e.Source.Table.Column(e.Column).NotNull || slices.ContainsFunc(b.Conds, func(cond *Expr) bool {
		return cond.Op == Equal && indexOf(cond.Args, e) >= 0 || indexOf([]*Expr{cond}, NotNull(e)) >= 0
	})
}
