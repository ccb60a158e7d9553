package slicing

import (
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Kind says how a block's count relates to its counts in the slices.
type Kind int

// The kinds, from the simplest to the hardest.
const (
	First     Kind = iota // the first slice has all of it
	Summed                // it is their sum
	Estimated             // it is about their sum, once Within has scaled its subqueries
	Crossing              // it pairs rows of different slices
)

// Classify returns the kind of a block in a constraint of that firmness.
func (p *Plan) Classify(block *view.Block, firmness view.Firmness) Kind {
	if firmness == view.Hard && !p.sliced[block.Sources[0].Table] {
		return First // a whole table keeps its rules with the first slice of its parents
	}
	return p.kind(block)
}

func (p *Plan) kind(block *view.Block) Kind {
	if !p.reads(block) {
		return First
	}
	flat, kind := &view.Block{}, Summed
	var gather func(*view.Block)
	gather = func(b *view.Block) {
		flat.Sources, flat.Conds = append(flat.Sources, b.Sources...), append(flat.Conds, b.Conds...)
		b.Walk(func(e *view.Expr) bool {
			for _, part := range e.Parts {
				if e.Correlated() {
					gather(part)
				} else if p.reads(part) {
					kind = max(kind, Estimated, p.kind(part))
					if !slices.Contains([]view.Op{view.Sum, view.Count, view.Avg, view.Prefix}, e.Op) {
						kind = Crossing
					}
				}
			}
			return len(e.Parts) == 0
		})
	}
	gather(block)
	flat.Conds = view.MergeEqualities(flat.Conds)
	own := slices.IndexFunc(block.Sources, func(source *view.Source) bool { return p.sliced[source.Table] })
	switch {
	case own < 0 || !p.connected(flat, block.Sources[own]):
		return Crossing
	case kind == Summed && p.tiedToFirst(block):
		return First
	}
	return kind
}

func (p *Plan) reads(block *view.Block) bool { return slices.ContainsFunc(block.Tables(), p.Sliced) }

// connected reports whether the joins keep the rows of all sliced sources in the slice of one.
func (p *Plan) connected(block *view.Block, start *view.Source) bool {
	left := slices.DeleteFunc(slices.Clone(block.Sources), func(source *view.Source) bool { return source == start || !p.sliced[source.Table] })
	for reached := []*view.Source{start}; len(reached) > 0; reached = reached[1:] {
		left = slices.DeleteFunc(left, func(other *view.Source) bool {
			together := p.joinsByKey(block, reached[0], other) || p.joinsByKey(block, other, reached[0]) || p.sharesHome(block, reached[0], other)
			if together {
				reached = append(reached, other)
			}
			return together
		})
	}
	return len(left) == 0
}

func (p *Plan) joinsByKey(block *view.Block, child, parent *view.Source) bool {
	return slices.ContainsFunc(p.keysTo(child.Table, parent.Table), func(key *catalog.Constraint) bool {
		for i, name := range key.Columns {
			if !block.Equates(view.Column(child, name), view.Column(parent, key.ReferencedColumns[i])) {
				return false
			}
		}
		return child != parent
	})
}

// sharesHome reports whether two sources are equated on values that each belong to one slice.
func (p *Plan) sharesHome(block *view.Block, x, y *view.Source) bool {
	return slices.ContainsFunc(block.Conds, func(cond *view.Expr) bool {
		homesOf := func(source *view.Source) (homes []tableColumn) {
			for _, member := range cond.Args {
				if cond.Op == view.Equal && member.Source == source && member.Plain() {
					homes = append(homes, p.homes(member)...)
				}
			}
			return homes
		}
		return slices.ContainsFunc(homesOf(x), func(home tableColumn) bool { return slices.Contains(homesOf(y), home) })
	})
}

// homes returns the columns, kept apart, from which a column takes its values without leaving its slice.
func (p *Plan) homes(e *view.Expr) []tableColumn {
	var homes []tableColumn
	note := func(tables []*catalog.Table, name string) bool {
		if slices.ContainsFunc(tables, func(table *catalog.Table) bool { return !p.sliced[table] && p.sizes[table] > 0 }) {
			return false
		}
		for _, table := range tables {
			if p.Apart(table, name) {
				homes = append(homes, tableColumn{table, name})
			}
		}
		return true
	}
	if note([]*catalog.Table{e.Source.Table}, e.Column) {
		p.followKeys(tableColumn{e.Source.Table, e.Column}, note)
	}
	return homes
}

// followKeys visits the columns that a column refers to, and theirs while visit says true. It reports whether there are any.
func (p *Plan) followKeys(start tableColumn, visit func(parents []*catalog.Table, column string) bool) bool {
	found := false
	for i, seen := 0, []tableColumn{start}; i < len(seen); i++ {
		for _, key := range seen[i].table.Constraints {
			at, parents := slices.Index(key.Columns, seen[i].name), p.leaves[key.References]
			if key.Kind != catalog.ForeignKey || at < 0 || len(parents) == 0 {
				continue
			}
			next := tableColumn{parents[0], key.ReferencedColumns[at]}
			if found = true; !slices.Contains(seen, next) && visit(parents, next.name) {
				seen = append(seen, next)
			}
		}
	}
	return found
}

// tiedToFirst reports whether the block joins a whole table to its sliced parent, whose rows are then all in the first slice.
func (p *Plan) tiedToFirst(block *view.Block) bool {
	for _, child := range block.Sources {
		for _, parent := range block.Sources {
			if !p.sliced[child.Table] && p.sliced[parent.Table] && p.joinsByKey(block, child, parent) {
				return true
			}
		}
	}
	return false
}

// OwnKeys reports whether no two slices can have the same outputs, so that a count of different ones is a sum too.
func (p *Plan) OwnKeys(block *view.Block) bool {
	return slices.ContainsFunc(block.Outputs, func(key *view.Expr) bool {
		if key.Plain() {
			return len(p.homes(key)) > 0 || p.holdsKeyToSliced(block, key.Source)
		}
		return slices.ContainsFunc(key.Free(), func(ref *view.Expr) bool { return ref.Op == view.RowID && p.sliced[ref.Source.Table] })
	})
}

// holdsKeyToSliced reports whether the outputs include a whole foreign key of the source to a sliced parent.
func (p *Plan) holdsKeyToSliced(block *view.Block, source *view.Source) bool {
	missing := func(name string) bool {
		return !slices.ContainsFunc(block.Outputs, func(key *view.Expr) bool { return key.Plain() && key.Source == source && key.Column == name })
	}
	return p.sliced[source.Table] && slices.ContainsFunc(source.Table.Constraints, func(key catalog.Constraint) bool {
		parents := p.leaves[key.References]
		return key.Kind == catalog.ForeignKey && len(parents) > 0 && !slices.ContainsFunc(key.Columns, missing) &&
			!slices.ContainsFunc(parents, func(parent *catalog.Table) bool { return !p.sliced[parent] })
	})
}

// Within returns the block as one slice can count it: a total over a sliced table
// is taken to be that many times the slice's, and its first rows to be spread over all slices.
func (p *Plan) Within(block *view.Block, kind Kind, slice column.Slice) *view.Block {
	if kind != Estimated {
		return block
	}
	return block.Rewrite(func(e *view.Expr) *view.Expr {
		switch {
		case e.Correlated() || !slices.ContainsFunc(e.Parts, p.reads):
		case e.Op == view.Prefix:
			e.Value = float64(slice.Of(int64(e.Value)))
		case e.Op == view.Sum || e.Op == view.Count:
			return view.Apply(view.Multiply, view.Num(float64(p.Count)), e)
		}
		return e
	})
}
