package livecount

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const (
	// sievedChain is the number of rows per value from which a partial index is worth its memory.
	sievedChain = 32
	// sievedShare is the largest share of the rows that it may hold.
	sievedShare  = 1.0 / 6
	sieveSamples = 512
)

// sieve is a condition on one dimension that the rows of a partial index pass.
type sieve struct {
	dim    *table.Dim
	passes []float64
}

type sieves []sieve

func (all sieves) admit(row int32) bool {
	for _, s := range all {
		if s.passes[s.dim.Codes.Get(row)] != 1 {
			return false
		}
	}
	return true
}

// sievesOn returns the conditions on single columns of a source, and a key for them.
func (c *compiler) sievesOn(source *view.Source, conds []*view.Expr) (found sieves, key string) {
	for _, cond := range conds {
		if cond.Op == view.Leaf && cond.Source == source {
			found, key = append(found, sieve{c.field(cond).Dim, c.values(cond)}), key+cond.Column+"\x00"+cond.SQL+"\x00"
		}
	}
	return found, key
}

// indexWithin returns a way to get an index on the key that holds at least the rows which pass the conditions.
// Whether to leave out the others is settled on first use, when the rows are there to be sampled.
func (c *compiler) indexWithin(way access, conds []*view.Expr) func() *index {
	whole := c.indexOn(way.key)
	sieves, name := c.sievesOn(way.source, conds)
	key := indexKey{c.field(way.key), way.key.SQL, name}
	if len(sieves) == 0 || way.rows < sievedChain || c.err != nil {
		return func() *index { return whole }
	}
	var chosen *index
	return func() *index {
		if chosen == nil {
			chosen = c.partialIndex(key, whole, sieves)
		}
		return chosen
	}
}

func (c *compiler) partialIndex(key indexKey, whole *index, sieves sieves) *index {
	if x := c.indexes[key]; x != nil {
		return x
	}
	x, rows, admitted := &index{dim: whole.dim, values: whole.values, sieves: sieves}, whole.dim.Table.Rows, 0
	for i := range min(sieveSamples, rows) {
		if sieves.admit(int32(table.Mix(uint64(i)) % uint64(rows))) {
			admitted++
		}
	}
	if float64(admitted) > sievedShare*float64(min(sieveSamples, rows)) {
		x = whole
	} else if x.dim.Table == c.changing {
		for _, s := range append(sieves, sieve{dim: x.dim}) {
			if !slices.Contains(c.byDim[s.dim], x) {
				c.byDim[s.dim] = append(c.byDim[s.dim], x)
			}
		}
	}
	c.indexes[key] = x
	return x
}
