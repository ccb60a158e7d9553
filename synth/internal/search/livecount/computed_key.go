package livecount

import (
	"math"
	"slices"
	"sync"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// byComputedKey is band for an equality with an expression of the row, such as a key that a CASE picks.
func (c *compiler) byComputedKey(source *view.Source, b *view.Block, s scope) func() []int32 {
	for _, cond := range b.Conds {
		for i, key := range cond.Args {
			if cond.Op != view.Equal || len(cond.Args) != 2 || !c.computedFrom(key, source) {
				continue
			}
			if sought := cond.Args[1-i]; len(sought.Free()) > 0 && isBound(sought, b.Sources) {
				rows, value := sync.OnceValues(c.groupRows(key, source, b)), c.expr(sought, s)
				return func() []int32 {
					byKey, all := rows()
					if byKey == nil {
						return all
					}
					return byKey[value()]
				}
			}
		}
	}
	return nil
}

// computedFrom reports whether an expression is settled by a row of the source, whatever becomes of the changing table.
func (c *compiler) computedFrom(key *view.Expr, source *view.Source) bool {
	free, asksServer := key.Free(), false
	key.Walk(func(e *view.Expr) bool {
		asksServer = asksServer || e.Op == view.Call
		return true
	})
	return len(free) > 0 && !asksServer && !slices.ContainsFunc(free, func(ref *view.Expr) bool { return ref.Source != source }) &&
		!c.reads(&view.Block{Conds: []*view.Expr{key}})
}

// groupRows compiles the listing of a source's rows by a key. If that takes too long it gives all of them in one list.
func (c *compiler) groupRows(key *view.Expr, source *view.Source, b *view.Block) func() (byKey map[float64][]int32, all []int32) {
	own, row := scope{}.with(source)
	compute, size := c.expr(key, own), int32(c.tables[source.Table].Rows)
	return func() (byKey map[float64][]int32, all []int32) {
		defer c.once(b)()
		byKey = map[float64][]int32{}
		for *row = 0; *row < size && c.steps <= c.limit; *row, c.steps = *row+1, c.steps+1 {
			if value := compute(); !math.IsNaN(value) {
				byKey[value] = append(byKey[value], *row)
			}
		}
		if c.steps <= c.limit {
			return byKey, nil
		}
		for at := range size {
			all = append(all, at)
		}
		return nil, all
	}
}
