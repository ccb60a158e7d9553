package livecount

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// goal says what is wanted of a join.
type goal struct {
	// any is set when only zero or more than zero matters.
	any bool
	// enough, if positive, is a count beyond which nothing more matters.
	enough float64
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
	parts := components(b)
	for i, part := range parts {
		if g.enough > 0 && i == len(parts)-1 && len(part.Sources) > 0 && !slices.ContainsFunc(parts[:i], func(other *view.Block) bool { return len(other.Sources)+len(other.Weights) > 0 }) {
			factors = append(factors, c.loop(part, s, g))
		} else if slices.ContainsFunc(part.Sources, func(source *view.Source) bool { return slices.Contains(g.needed, source) }) {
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
	held := len(c.snapshots)
	if len(part.Sources) == 0 {
		count = c.expr(part.Exprs()[0], s)
	} else {
		count = c.loop(part, s, goal{any: existence})
	}
	dim, source := c.soleDim(part)
	// Each count takes its held values again in its own time, so two cannot share what depends on them.
	if dim == nil || len(part.Tables()) == 0 || dim.Size() > dim.Table.Rows/2 || c.reads(part) && len(c.snapshots) > held {
		return count
	}
	return c.memoised(memoKey{dim, part.Key(), existence}, !c.reads(part), s[source], count)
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

// access is a way to find the rows of a source: by equalities, or else by reading them all.
type access struct {
	source *view.Source
	// settled is the condition that the rows are then known to meet, if there is one.
	settled      *view.Expr
	keys, probes []*view.Expr
	rows         float64
	// reference is set if the first probe is of a foreign key to the source.
	reference *table.Dim
}

// shortChain is the number of rows per value up to which a further key is not worth an index of its own.
const shortChain = 6

// bestAccess returns the source that is expected to give the fewest rows.
func (c *compiler) bestAccess(b *view.Block) access {
	var best access
	for i, source := range b.Sources {
		way := c.accessTo(source, b)
		if i == 0 || way.cost() < best.cost() {
			best = way
		}
	}
	return best
}

// cost puts off reading a whole table, unless it has a row or so.
func (way access) cost() float64 {
	if len(way.keys) == 0 && way.rows > 2 {
		return way.rows + math.MaxInt32
	}
	return way.rows
}

func (c *compiler) accessTo(source *view.Source, b *view.Block) access {
	var ways []access
	for _, cond := range b.Conds {
		for i, key := range cond.Args {
			if cond.Op == view.Equal && len(cond.Args) == 2 && key.Op == view.Leaf && key.Source == source && isBound(cond.Args[1-i], b.Sources) {
				ways = append(ways, access{source, cond, []*view.Expr{key}, []*view.Expr{cond.Args[1-i]}, c.rowsPerValue(key), nil})
			}
		}
	}
	all := float64(c.tables[source.Table].Rows)
	if len(ways) == 0 {
		return access{source: source, rows: all + 0.5}
	}
	for _, way := range ways {
		if way.probes[0].Plain() && way.keys[0].Plain() && c.field(way.probes[0]).Parent == way.keys[0].Column {
			if way.reference = c.follows(way, ways); way.reference != nil {
				way.rows = 1
				return way
			}
		}
	}
	slices.SortStableFunc(ways, func(x, y access) int { return cmp.Compare(x.rows, y.rows) })
	way := ways[0]
	for _, next := range ways[1:] {
		if way.rows > shortChain && !slices.ContainsFunc(way.keys, func(key *view.Expr) bool { return key.Column == next.keys[0].Column }) {
			way = access{source, nil, append(way.keys, next.keys...), append(way.probes, next.probes...), 1 + way.rows*next.rows/all, nil}
		}
	}
	return way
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
		Conds:   slices.DeleteFunc(slices.Clone(b.Conds), func(cond *view.Expr) bool { return cond == way.settled }),
		Weights: b.Weights,
	}, inner, goal{any: g.any, visit: g.visit, needed: g.needed})
	enough := cmp.Or(g.enough, math.Inf(1))
	if g.any {
		enough = math.SmallestNonzeroFloat64
	}
	if way.reference != nil {
		codes, child := way.reference.Codes, s[way.probes[0].Source]
		return func() (sum float64) {
			if *row = int32(codes.Get(*child)) - 1; *row >= 0 {
				c.step(rest, &sum, enough)
			}
			return sum
		}
	}
	var band func() []int32
	if len(way.keys) == 0 {
		band = c.band(way.source, b, s)
	}
	first, getIndex, rows := c.probe(way, s), c.indexWithin(way, b), int32(c.tables[way.source.Table].Rows)
	return func() (sum float64) {
		if index := getIndex(); index != nil {
			for *row = first(index); *row >= 0 && c.step(rest, &sum, enough); *row = index.next[*row] {
			}
		} else if band != nil {
			for _, *row = range band() {
				if !c.step(rest, &sum, enough) {
					break
				}
			}
		} else {
			for *row = 0; *row < rows && c.step(rest, &sum, enough); *row++ {
			}
		}
		return sum
	}
}

// follows returns the foreign key of which some of the ways give every column, so that a child's code names the row. Else it returns nil.
func (c *compiler) follows(way access, ways []access) *table.Dim {
	dim := c.field(way.probes[0]).Dim
	if dim == nil || dim.Ref == nil || len(dim.Ref.Shared) > 0 || !slices.Equal(dim.Ref.Parents, []*table.Table{c.tables[way.source.Table]}) {
		return nil
	}
	for _, name := range dim.Ref.Key.ReferencedColumns {
		if !slices.ContainsFunc(ways, func(other access) bool {
			key, probe := other.keys[0], other.probes[0]
			return key.Plain() && probe.Plain() && key.Value+probe.Value == 0 && key.Column == name &&
				probe.Source == way.probes[0].Source && c.field(probe) == table.Field{Dim: dim, Parent: name}
		}) {
			return nil
		}
	}
	return dim
}

// probe compiles the search for the first row of an access.
func (c *compiler) probe(way access, s scope) func(*index) int32 {
	probes := c.exprs(way.probes, s)
	if len(probes) != 1 || way.probes[0].Op != view.Leaf || c.err != nil {
		return func(x *index) int32 { return x.first(probes) }
	}
	leaf := way.probes[0]
	values, codes, row := c.values(leaf), c.field(leaf).Dim.Codes, s[leaf.Source]
	key := [2]*float64{&values[0], &c.values(way.keys[0])[0]}
	if c.slots[key] == nil {
		c.slots[key] = new([]int32)
	}
	known := c.slots[key]
	return func(x *index) int32 { return x.firstFor(values, codes.Get(*row), known) }
}

// step adds one row's count to a sum, and reports whether the loop should go on.
func (c *compiler) step(rest number, sum *float64, enough float64) bool {
	if value := rest(); value > 0 {
		*sum += value
	}
	c.steps++
	return c.steps <= c.limit && *sum < enough
}
