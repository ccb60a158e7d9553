package livecount

import (
	"fmt"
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
		defer c.once(e.Parts...)()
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

// once gives work that is done once an allowance of its own, so that it is not charged to the row that happens to ask first.
func (c *compiler) once(blocks ...*view.Block) (done func()) {
	steps, limit := c.steps, c.limit
	c.limit = steps + c.allowance(blocks...)
	return func() { c.heldSteps, c.steps, c.limit = c.heldSteps+c.steps-steps, steps, limit }
}

// mostPatience is what counting may take beyond ten visits to each row.
const mostPatience = 30_000_000

// Bear lowers what a count may take, beyond ten visits to each row, before it is given up.
func (s *State) Bear(steps int64) { s.patience = min(steps, mostPatience) }

// allowance is how many rows one evaluation of the blocks may visit. Naming a large table many times earns no more than twice.
func (c *compiler) allowance(blocks ...*view.Block) int64 {
	all, largest := 0, 0
	for _, b := range blocks {
		for _, def := range b.Tables() {
			all, largest = all+c.tables[def].Rows, max(largest, c.tables[def].Rows)
		}
	}
	return c.patience + 10*int64(min(all, 2*largest))
}

func (c *compiler) subquery(e *view.Expr, s scope) number {
	snapshots := len(c.snapshots)
	compute := c.aggregate(e, s)
	if !e.Correlated() {
		held := c.hold(e, func() []float64 { return []float64{compute()} })
		return func() float64 { return held.get()[0] }
	}
	if e.Steady {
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
		c.results[key] = newResults[float64](!c.reads(whole))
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
type results[T any] struct {
	// lasting is set if no change to the rows voids them.
	lasting bool
	// bulky is set if a result is as large as the rows that it took, and rows counts those of the results kept.
	bulky          bool
	rows           int64
	epoch, lastKey uint64
	last           T
	costly         map[uint64]T
}

func newResults[T any](lasting bool) *results[T] {
	return &results[T]{lasting: lasting, costly: map[uint64]T{}}
}

// The memory of one subquery is bounded in results, and in the rows behind bulky ones.
const maxResults, maxResultRows = 1 << 18, 1 << 21

func (r *results[T]) get(c *compiler, key uint64, compute func() T) T {
	if r.epoch != c.epoch && !r.lasting {
		if r.epoch, r.rows = c.epoch, 0; len(r.costly) > 8 {
			r.costly = map[uint64]T{} // clearing takes as long as the map was large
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
		} else if c.steps-steps > costlySteps && len(r.costly) < maxResults && (!r.bulky || r.rows < maxResultRows) {
			r.costly[key], r.rows = value, r.rows+c.steps-steps
		}
	}
	r.lastKey, r.last = key, value
	return value
}
