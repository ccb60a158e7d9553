package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// goal says what is wanted of a join.
type goal struct {
	// any is set when only zero or more than zero matters.
	any bool
	// visit, if set, compiles what to do for each combination of rows of the needed sources.
	visit  func(scope) number
	needed []*view.Source
}

// components splits a join into parts that share no source, given that all other sources are bound.
func components(b *view.Block) []*view.Block {
	var parts []*view.Block
	for _, source := range b.Sources {
		parts = append(parts, &view.Block{Sources: []*view.Source{source}})
	}
	gather := func(e *view.Expr) *view.Block {
		free, joined := e.Free(), &view.Block{}
		parts = slices.DeleteFunc(parts, func(part *view.Block) bool {
			used := slices.ContainsFunc(free, func(ref *view.Expr) bool { return slices.Contains(part.Sources, ref.Source) })
			if used {
				absorb(joined, part)
			}
			return used
		})
		parts = append(parts, joined)
		return joined
	}
	for _, cond := range b.Conds {
		for _, piece := range splitEquality(cond, b.Sources) {
			part := gather(piece)
			part.Conds = append(part.Conds, piece)
		}
	}
	for _, weight := range b.Weights {
		part := gather(weight)
		part.Weights = append(part.Weights, weight)
	}
	slices.SortStableFunc(parts, func(x, y *view.Block) int { return effort(x) - effort(y) })
	return parts
}

func absorb(into, part *view.Block) {
	into.Sources = append(into.Sources, part.Sources...)
	into.Conds = append(into.Conds, part.Conds...)
	into.Weights = append(into.Weights, part.Weights...)
}

// effort orders the parts of a join so that cheap tests come first.
func effort(b *view.Block) int { return 2*len(b.Tables()) + len(b.Weights) }

func isBound(e *view.Expr, unbound []*view.Source) bool {
	return !slices.ContainsFunc(e.Free(), func(ref *view.Expr) bool { return slices.Contains(unbound, ref.Source) })
}

// splitEquality compares each member of a chain with one that is known, so that they no longer depend on each other.
func splitEquality(cond *view.Expr, unbound []*view.Source) []*view.Expr {
	known := slices.IndexFunc(cond.Args, func(e *view.Expr) bool { return isBound(e, unbound) })
	if cond.Op != view.Equal || len(cond.Args) == 2 || known < 0 {
		return []*view.Expr{cond}
	}
	var pairs []*view.Expr
	for i, member := range cond.Args {
		if i != known {
			pairs = append(pairs, view.Apply(view.Equal, cond.Args[known], member))
		}
	}
	return pairs
}

// join compiles the count of a block's rows, as the product of its components' counts.
func (c *compiler) join(b *view.Block, s scope, g goal) number {
	var factors []number
	walked := &view.Block{}
	for _, part := range components(b) {
		if slices.ContainsFunc(part.Sources, func(source *view.Source) bool { return slices.Contains(g.needed, source) }) {
			absorb(walked, part)
		} else {
			factors = append(factors, c.factor(part, s, g.any || g.visit != nil))
		}
	}
	if len(walked.Sources) > 0 {
		factors = append(factors, c.loop(walked, s, g))
	} else if g.visit != nil {
		factors = append(factors, g.visit(s))
	}
	if len(factors) == 1 {
		return factors[0]
	}
	return func() float64 {
		product := 1.0
		for _, factor := range factors {
			if product *= factor(); !(product > 0) {
				return 0
			}
		}
		return product
	}
}

// factor compiles one component. The result may be NULL, which callers take as zero.
func (c *compiler) factor(part *view.Block, s scope, existence bool) number {
	var count number
	if len(part.Sources) == 0 {
		count = c.expr(part.Exprs()[0], s)
	} else {
		count = c.loop(part, s, goal{any: existence})
	}
	dim, source := c.soleDim(part)
	if dim == nil || len(part.Tables()) == 0 || c.reads(part) || dim.Size() > dim.Table.Rows/2 {
		return count
	}
	// Many rows share each code, so a small whole count is worked out once per code, and kept plus one.
	key := memoKey{dim, part.Key(), existence}
	if c.memos[key] == nil {
		c.memos[key] = table.Array[uint8](dim.Size())
	}
	known, row := c.memos[key], s[source]
	return func() float64 {
		entry := &known[dim.Codes.Get(*row)]
		if *entry > 0 {
			return float64(*entry - 1)
		}
		value := count()
		if !(value > 0) {
			value = 0
		}
		if c.steps <= c.limit && value < math.MaxUint8 && value == math.Floor(value) {
			*entry = uint8(value) + 1
		}
		return value
	}
}

type memoKey struct {
	dim       *table.Dim
	part      string
	existence bool
}

// soleDim returns the one dimension of one outer source on which a component depends, or nil.
func (c *compiler) soleDim(part *view.Block) (dim *table.Dim, source *view.Source) {
	for _, ref := range part.Free() {
		if ref.Op == view.RowID || dim != nil && (ref.Source != source || c.field(ref).Dim != dim) {
			return nil, nil
		}
		dim, source = c.field(ref).Dim, ref.Source
	}
	return dim, source
}

// access is a way to find the rows of a source: by an equality, or else by reading them all.
type access struct {
	source     *view.Source
	cond       *view.Expr
	key, probe *view.Expr
	rows       float64
}

// bestAccess returns the source that is expected to give the fewest rows.
func (c *compiler) bestAccess(b *view.Block) access {
	best := access{rows: math.Inf(1)}
	for _, source := range b.Sources {
		if rows := float64(c.tables[source.Table].Rows) + 0.5; rows < best.rows {
			best = access{source: source, rows: rows}
		}
	}
	for _, cond := range b.Conds {
		if cond.Op != view.Equal || len(cond.Args) != 2 {
			continue
		}
		for i, key := range cond.Args {
			if probe := cond.Args[1-i]; key.Op == view.Leaf && !isBound(key, b.Sources) && isBound(probe, b.Sources) {
				if rows := c.rowsPerValue(key); rows < best.rows || best.cond == nil && best.rows > 2 {
					best = access{source: key.Source, cond: cond, key: key, probe: probe, rows: rows}
				}
			}
		}
	}
	return best
}

func (c *compiler) rowsPerValue(key *view.Expr) float64 {
	rows, dim := float64(c.tables[key.Source.Table].Rows), c.field(key).Dim
	switch def := key.Source.Table.Column(key.Column); {
	case dim == nil:
		return rows
	case dim.Unique && (dim.Ref == nil || len(dim.Ref.Key.Columns) == 1):
		return 1
	case def == nil || def.Stats.DistinctIn(rows) == 0:
		return 1 + rows/float64(dim.Size())
	default:
		return 1 + rows/def.Stats.DistinctIn(rows)
	}
}

// loop compiles a walk over one source's rows, with the rest of the join inside it.
func (c *compiler) loop(b *view.Block, s scope, g goal) number {
	way := c.bestAccess(b)
	inner, row := s.with(way.source)
	rest := c.join(&view.Block{
		Sources: slices.DeleteFunc(slices.Clone(b.Sources), func(source *view.Source) bool { return source == way.source }),
		Conds:   slices.DeleteFunc(slices.Clone(b.Conds), func(cond *view.Expr) bool { return cond == way.cond }),
		Weights: b.Weights,
	}, inner, g)
	if way.cond == nil {
		rows := int32(c.tables[way.source.Table].Rows)
		sieves, _ := c.sievesOn(way.source, b.Conds)
		return func() (sum float64) {
			for at := range rows {
				if !sieves.admit(at) {
					c.steps++
				} else if *row = at; !c.step(rest, &sum, g.any) {
					break
				}
			}
			return sum
		}
	}
	probe, getIndex := c.expr(way.probe, s), c.indexWithin(way, b.Conds)
	return func() (sum float64) {
		index := getIndex()
		for *row = index.find(probe()); *row >= 0 && c.step(rest, &sum, g.any); *row = index.next[*row] {
		}
		return sum
	}
}

// step adds one row's count to a sum, and reports whether the loop should go on.
func (c *compiler) step(rest number, sum *float64, existence bool) bool {
	if value := rest(); value > 0 {
		*sum += value
	}
	c.steps++
	return c.steps <= c.limit && (!existence || *sum == 0)
}
