package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const (
	// sievedChain is the number of rows per value from which a partial index is worth its memory.
	sievedChain = 32
	// sievedShare is the largest share of the rows that it may hold.
	sievedShare  = 1.0 / 4
	sieveSamples = 512
)

// sieve tells the rows of a source that its own filters and those of its parents let into a join.
type sieve struct {
	dims  []*table.Dim
	admit func(row int32) bool
	name  string
}

// sieveOn returns nil if the block has no such filters.
func (c *compiler) sieveOn(source *view.Source, b *view.Block) *sieve {
	s, others := &sieve{}, without(b, source)
	bound, row := scope{}.with(source)
	var tests []number
	for _, dim := range c.dimsRead(source, b) {
		if near := c.within(others, source, dim); near != nil {
			s.dims, s.name, tests = append(s.dims, dim), s.name+near.Key()+"\x00", append(tests, c.join(near, bound, goal{any: true}))
		}
	}
	if tests == nil {
		return nil
	}
	s.admit = func(at int32) bool {
		limit := c.limit
		*row, c.limit = at, math.MaxInt64 // an answer that was cut short would stay in the index
		fails := slices.ContainsFunc(tests, func(test number) bool { return !(test() > 0) })
		c.limit = limit
		return !fails
	}
	return s
}

// within returns the filters of a join that one dimension reaches by looking up keys, or nil if there are none.
// They hold whenever the join does, so they spare most rows the full count.
func (c *compiler) within(part *view.Block, source *view.Source, dim *table.Dim) *view.Block {
	const fewRows = 8
	near := &view.Block{}
	inside := func(e *view.Expr) bool {
		return !c.reads(&view.Block{Conds: []*view.Expr{e}}) && !slices.ContainsFunc(e.Free(), func(ref *view.Expr) bool {
			return !slices.Contains(near.Sources, ref.Source) && (ref.Source != source || ref.Op == view.RowID || c.field(ref).Dim != dim)
		})
	}
	for range part.Sources {
		for _, cond := range part.Conds {
			if cond.Op != view.Equal || !slices.ContainsFunc(cond.Args, inside) {
				continue
			}
			for _, key := range cond.Args {
				if key.Op == view.Leaf && slices.Contains(part.Sources, key.Source) && !inside(key) && key.Source.Table != c.changing.Def && c.rowsPerValue(key) < fewRows {
					near.Sources = append(near.Sources, key.Source)
				}
			}
		}
	}
	for _, cond := range part.Conds {
		if kept := restricted(cond, inside); kept != nil {
			near.Conds = append(near.Conds, kept)
		}
	}
	if len(near.Free()) == 0 {
		return nil
	}
	return near
}

// indexWithin returns a way to get an index for the access that holds at least the rows which can join, or else nil for a scan.
// Whether to leave out the others is settled on first use, when the rows are there to be sampled.
func (c *compiler) indexWithin(way access, b *view.Block) func() *index {
	t := c.tables[way.source.Table]
	var whole *index
	if len(way.keys) > 0 {
		whole = c.register(c.indexOn(t, way.keys))
	}
	var s *sieve
	if way.rows+commonChain(way, t.Rows) >= sievedChain {
		s = c.sieveOn(way.source, b)
	}
	if s == nil || c.err != nil {
		return func() *index { return whole }
	}
	partial := c.indexOn(t, way.keys)
	partial.sieve, partial.name = s, partial.name+s.name
	return func() *index {
		if partial != nil {
			if c.indexes[partial.id()] != nil || s.share(t.Rows) <= sievedShare {
				whole = c.register(partial)
			}
			partial = nil
		}
		return whole
	}
}

// commonChain returns the rows that a key's common values add to the mean lookup, since those are also sought most.
func commonChain(way access, rows int) (chain float64) {
	if len(way.keys) != 1 || !way.keys[0].Plain() || way.source.Table.Column(way.keys[0].Column) == nil {
		return 0
	}
	for _, share := range way.source.Table.Column(way.keys[0].Column).Stats.Slot(catalog.CommonValues).Numbers {
		chain += float64(share*share) * float64(rows)
	}
	return chain
}

func (s *sieve) share(rows int) float64 {
	admitted, samples := 0, min(sieveSamples, rows)
	for i := range samples {
		if s.admit(int32(table.Mix(uint64(i)) % uint64(rows))) {
			admitted++
		}
	}
	return float64(admitted) / float64(max(samples, 1))
}
