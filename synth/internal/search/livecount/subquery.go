package livecount

import (
	"fmt"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// costlySteps is the number of rows above which a subquery's result is worth remembering.
const costlySteps = 16

// snapshot is the result of an uncorrelated subquery. It is held still while rows change, and taken again between rounds.
type snapshot struct {
	compute func() []float64
	value   []float64
	taken   bool
	// byKey holds the results of a steady subquery that is correlated.
	byKey map[uint64]float64
	// reads lists the dimensions of the changing table on which it depends.
	reads []*table.Dim
}

func (s *snapshot) get() []float64 {
	if !s.taken {
		s.value, s.taken = s.compute(), true
	}
	return s.value
}

func (c *compiler) hold(e *view.Expr, compute func() []float64) *snapshot {
	s := &snapshot{compute: func() []float64 {
		// It runs once, so it is not charged to the row that happens to ask first.
		steps, limit := c.steps, c.limit
		c.limit = steps + c.allowance(e.Parts...)
		defer func() { c.steps, c.limit = steps, limit }()
		return compute()
	}}
	for _, part := range e.Parts {
		part.Walk(func(inner *view.Expr) bool {
			if inner.Column != "" && inner.Source.Table == c.changing.Def {
				s.reads = append(s.reads, c.field(inner).Dim)
			}
			return true
		})
	}
	c.snapshots = append(c.snapshots, s)
	return s
}

// allowance is how many rows one evaluation of the blocks may visit.
func (c *compiler) allowance(blocks ...*view.Block) int64 {
	steps := int64(30_000_000)
	for _, b := range blocks {
		for _, def := range b.Tables() {
			steps += 10 * int64(c.tables[def].Rows)
		}
	}
	return steps
}

func isSteady(e *view.Expr) bool { return e.Op == view.Avg && e.Value == view.Steady }

func (c *compiler) subquery(e *view.Expr, s scope) number {
	snapshots := len(c.snapshots)
	compute := c.aggregate(e, s)
	if !e.Correlated() {
		held := c.hold(e, func() []float64 { return []float64{compute()} })
		return func() float64 { return held.get()[0] }
	}
	if isSteady(e) {
		params, held := c.exprs(e.Free(), s), c.hold(e, func() []float64 { return []float64{compute()} })
		held.taken, held.byKey = true, map[uint64]float64{}
		return func() float64 {
			key := hashOf(params)
			if _, known := held.byKey[key]; !known {
				held.byKey[key] = held.compute()[0]
			}
			return held.byKey[key]
		}
	}
	if e.Op == view.Lookup && len(e.Parts[0].Outputs) == 1 {
		return compute
	}
	whole := &view.Block{Conds: []*view.Expr{e}}
	key := fmt.Sprint(whole.Key(), whole.String(), e.Value)
	if c.results[key] == nil || len(c.snapshots) > snapshots { // each count takes its held values again in its own time
		c.results[key] = &results{lasting: !c.reads(whole), costly: map[uint64]float64{}}
	}
	known, params := c.results[key], c.exprs(distinctRefs(e.Free()), s)
	return func() float64 { return known.get(c, hashOf(params), compute) }
}

func distinctRefs(refs []*view.Expr) (distinct []*view.Expr) {
	for _, ref := range refs {
		if !slices.ContainsFunc(distinct, func(e *view.Expr) bool {
			return e.Op == ref.Op && e.Source == ref.Source && e.Column == ref.Column && e.SQL == ref.SQL
		}) {
			distinct = append(distinct, ref)
		}
	}
	return distinct
}

// results remembers what a correlated subquery gave, since the rows of a group ask for the same,
// and so do the counts above it. The last result is kept, and so are all that were costly.
type results struct {
	// lasting is set if no change to the rows voids them.
	lasting        bool
	epoch, lastKey uint64
	last           float64
	costly         map[uint64]float64
}

// maxResults bounds the memory of one subquery.
const maxResults = 1 << 18

func (r *results) get(c *compiler, key uint64, compute number) float64 {
	if r.epoch != c.epoch && !r.lasting {
		if r.epoch = c.epoch; len(r.costly) > 8 {
			r.costly = map[uint64]float64{} // clearing takes as long as the map was large
		} else if len(r.costly) > 0 {
			clear(r.costly)
		}
	} else if key == r.lastKey {
		return r.last
	}
	value, known := r.costly[key]
	if steps := c.steps; !known {
		if value = compute(); c.steps > c.limit {
			r.lastKey = 0
			return value // it was cut short
		} else if c.steps-steps > costlySteps && len(r.costly) < maxResults {
			r.costly[key] = value
		}
	}
	r.lastKey, r.last = key, value
	return value
}

// each compiles a walk over all rows of the parts, which calls take with each row's outputs.
func (c *compiler) each(parts []*view.Block, s scope, firstOnly bool, take func(outputs []number, first *int32)) number {
	var walks []number
	for _, part := range parts {
		walks = append(walks, c.join(part, s, goal{any: firstOnly, needed: part.Sources, visit: func(inner scope) number {
			outputs, first := c.exprs(part.Outputs, inner), new(int32)
			if len(part.Sources) > 0 {
				first = inner[part.Sources[0]]
			}
			return func() float64 { take(outputs, first); return 1 }
		}}))
	}
	return total(walks, firstOnly)
}

func total(counts []number, existence bool) number {
	return func() (sum float64) {
		for _, count := range counts {
			if value := count(); value > 0 {
				if sum += value; existence {
					return 1
				}
			}
		}
		return sum
	}
}

func (c *compiler) aggregate(e *view.Expr, s scope) number {
	switch e.Op {
	case view.Exists, view.Count:
		var counts []number
		for _, part := range e.Parts {
			counts = append(counts, c.join(part, s, goal{any: e.Op == view.Exists, enough: e.Value}))
		}
		return total(counts, e.Op == view.Exists)
	case view.Misses:
		return c.misses(e, s)
	}
	empty := math.NaN()
	if e.Op == view.Lookup {
		if values := c.values(e.Parts[0].Outputs[0]); values != nil {
			empty = values[0]
		}
	}
	if e.Op == view.Lookup && len(e.Parts[0].Outputs) > 1 {
		return c.foremost(e, s, empty)
	}
	var result, lost, squares, present float64
	walk := c.each(e.Parts, s, e.Op == view.First || e.Op == view.Lookup, func(outputs []number, _ *int32) {
		switch value := outputs[0](); {
		case e.Op == view.First || e.Op == view.Lookup:
			result = value
		case math.IsNaN(value):
		case e.Op.Weighs():
			if present == 0 {
				result = 0
			}
			weight := 1.0
			for _, factor := range outputs[1:] {
				weight *= factor()
			}
			// What rounding loses is kept, so that the order of the rows does not decide whether two sums are equal.
			sum := result + value*weight
			added := sum - result
			lost += (result - (sum - added)) + (value*weight - added)
			result, squares, present = sum, squares+value*value*weight, present+weight
		default:
			result, present = prefer(e.Op, result, value), present+1
		}
	})
	return func() float64 {
		result, lost, squares, present = empty, 0, 0, 0
		if walk(); !math.IsNaN(lost) {
			result += lost
		}
		switch e.Op {
		case view.Avg:
			return result / present
		case view.Deviation:
			return math.Sqrt(max(squares-result*result/present, 0) / (present - e.Value))
		}
		return result
	}
}

// foremost returns the first output of the row whose other outputs sort first.
func (c *compiler) foremost(e *view.Expr, s scope, empty float64) number {
	var result float64
	var best, position []float64
	walk := c.each(e.Parts, s, false, func(outputs []number, _ *int32) {
		position = position[:0]
		for _, key := range outputs[1:] {
			position = append(position, key())
		}
		if len(best) == 0 || slices.Compare(position, best) < 0 {
			result, best, position = outputs[0](), position, best
		}
	})
	return func() float64 {
		result, best = empty, best[:0]
		walk()
		return result
	}
}

// misses takes physical order for the scan's, which holds among the rows of one index key.
func (c *compiler) misses(e *view.Expr, s scope) number {
	var rejected []int32
	var firstMatch int32
	sign := int32(1)
	if e.Value == view.LastFirst {
		sign = -1
	}
	walk := c.each(e.Parts, s, false, func(outputs []number, row *int32) {
		if outputs[0]() == 1 {
			firstMatch = min(firstMatch, *row*sign)
		} else {
			rejected = append(rejected, *row*sign)
		}
	})
	return func() (count float64) {
		rejected, firstMatch = rejected[:0], math.MaxInt32
		walk()
		for _, row := range rejected {
			count += truth(row < firstMatch)
		}
		return count
	}
}
