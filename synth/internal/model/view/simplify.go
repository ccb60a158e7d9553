package view

import (
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Simplify returns a block with the same count. Chained equalities become one
// condition, and a parent that is joined along a foreign key and not otherwise
// used is left out, as is a row that is joined to itself, so that many operators of a plan turn out to ask the same.
func Simplify(b *Block) *Block {
	return simplified(b.Rewrite(func(e *Expr) *Expr {
		for i, part := range e.Parts {
			e.Parts[i] = simplified(part)
		}
		return e
	}))
}

func simplified(b *Block) *Block {
	b.Conds = MergeEqualities(slices.Concat(b.Conds, b.memberships()))
	for slices.ContainsFunc(b.Sources, b.dropParent) || slices.ContainsFunc(b.Sources, b.dropTwin) {
		b.Conds = MergeEqualities(b.Conds)
	}
	return b
}

// memberships returns what follows where a unique column equals its least or greatest value in a group: the row is of that group.
// So the latest row of each customer is found by the customer, and not among all.
func (b *Block) memberships() (implied []*Expr) {
	for _, cond := range b.Conds {
		for _, extreme := range cond.Args {
			key, tests := extreme.namedRow()
			own := slices.IndexFunc(cond.Args, func(e *Expr) bool {
				return key != nil && e.Plain() && e.Source.Table == key.Source.Table && e.Column == key.Column
			})
			if cond.Op == Equal && own >= 0 {
				implied = append(implied, (&Block{Conds: tests}).moved(key.Source, cond.Args[own].Source).Conds...)
			}
		}
	}
	return implied
}

// MergeEqualities joins equalities that share a column, and drops the conditions on one column that are repeated, or that its NOT NULL implies.
func MergeEqualities(conds []*Expr) []*Expr {
	var merged []*Expr
	for _, cond := range conds {
		if cond.Op != Equal {
			if indexOf(merged, cond) < 0 {
				merged = append(merged, cond)
			}
			continue
		}
		class := Apply(Equal)
		absorb := func(e *Expr) {
			for _, member := range e.Args {
				if indexOf(class.Args, member) < 0 {
					class.Args = append(class.Args, member)
				}
			}
		}
		absorb(cond)
		merged = slices.DeleteFunc(merged, func(other *Expr) bool {
			shares := other.Op == Equal && slices.ContainsFunc(other.Args, func(e *Expr) bool { return indexOf(cond.Args, e) >= 0 })
			if shares {
				absorb(other)
			}
			return shares
		})
		if len(class.Args) == 1 {
			class = NotNull(class.Args[0])
		}
		merged = append(merged, class)
	}
	return slices.DeleteFunc(merged, func(cond *Expr) bool {
		if cond.Op != Leaf {
			return false
		}
		def := cond.Source.Table.Column(cond.Column)
		return def != nil && def.NotNull && cond.SQL == NotNull(Column(cond.Source, cond.Column)).SQL
	})
}

func indexOf(exprs []*Expr, e *Expr) int {
	return slices.IndexFunc(exprs, func(other *Expr) bool {
		return other == e || e.Op == Leaf && other.Op == Leaf && other.Source == e.Source && other.Column == e.Column && other.SQL == e.SQL
	})
}

// Equates reports whether one of the block's conditions makes the two columns equal.
func (b *Block) Equates(x, y *Expr) bool {
	return slices.ContainsFunc(b.Conds, func(cond *Expr) bool {
		return cond.Op == Equal && indexOf(cond.Args, x) >= 0 && indexOf(cond.Args, y) >= 0
	})
}

// ForeignKey returns the validated key along which the block joins child to parent, or nil.
func (b *Block) ForeignKey(child, parent *Source) *catalog.Constraint {
	for i := range child.Table.Constraints {
		key := &child.Table.Constraints[i]
		joined := child != parent && key.Kind == catalog.ForeignKey && !key.NotValid && key.References == parent.Table.Name
		for j := 0; joined && j < len(key.Columns); j++ {
			joined = b.Equates(Column(child, key.Columns[j]), Column(parent, key.ReferencedColumns[j]))
		}
		if joined {
			return key
		}
	}
	return nil
}

// dropParent removes the source if only its key is used, and a child holds that key too.
func (b *Block) dropParent(parent *Source) bool {
	for _, child := range b.Sources {
		key := b.ForeignKey(child, parent)
		if key == nil {
			continue
		}
		swap := func(e *Expr) *Expr {
			if i := slices.Index(key.ReferencedColumns, e.Column); i >= 0 && e.Source == parent && e.Plain() {
				return Column(child, key.Columns[i])
			}
			return e
		}
		rest := Block{Weights: b.Weights, Outputs: mapped(b.Outputs, swap)}
		for _, cond := range b.Conds {
			if cond.Op == Equal {
				cond = Apply(Equal, mapped(cond.Args, swap)...)
			}
			rest.Conds = append(rest.Conds, cond)
		}
		if slices.ContainsFunc(rest.Exprs(), func(e *Expr) bool { return e.Uses(parent) }) {
			continue
		}
		rest.Sources = slices.DeleteFunc(slices.Clone(b.Sources), func(s *Source) bool { return s == parent })
		*b = rest
		return true
	}
	return false
}

// dropTwin removes the source if a unique column makes its row that of another source.
func (b *Block) dropTwin(twin *Source) bool {
	for _, other := range b.Sources {
		same := other != twin && other.Table == twin.Table && slices.ContainsFunc(twin.Table.Columns, func(key *catalog.Column) bool {
			return b.Equates(Column(twin, key.Name), Column(other, key.Name)) && twin.Table.UniqueWithin([]string{key.Name})
		})
		if !same {
			continue
		}
		sources := slices.DeleteFunc(slices.Clone(b.Sources), func(s *Source) bool { return s == twin })
		*b = *b.moved(twin, other)
		b.Sources = sources
		return true
	}
	return false
}

func mapped(exprs []*Expr, change func(*Expr) *Expr) []*Expr {
	out := make([]*Expr, len(exprs))
	for i, e := range exprs {
		out[i] = change(e)
	}
	return out
}
