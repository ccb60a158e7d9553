package livecount

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// A smaller table is as quickly read whole, and a larger one would take too much memory for each count.
const leastBandRows, mostBandRows = 1000, 2_000_000

// bound is a comparison of a row's key with a value that is known before the row is.
type bound struct {
	key   func(row int32) float64
	value number
	// upper is set if the key may not exceed the value.
	upper bool
	// reach holds, for each place in the sorted rows, the least key from there on, or for a lower bound the greatest up to there. So it ascends.
	reach []float64
}

// band compiles the search for the rows of a finished table that can pass a join's inequalities, such as the
// ranges that hold an address. It may give more than pass. It returns nil if all rows have to be read.
func (c *compiler) band(source *view.Source, b *view.Block, s scope) func() []int32 {
	size := c.tables[source.Table].Rows
	if source.Table == c.changing.Def || size > mostBandRows {
		return nil
	}
	if equal := c.byComputedKey(source, b, s); equal != nil || size < leastBandRows {
		return equal
	}
	var bounds []*bound
	for _, cond := range b.Conds {
		for i, key := range cond.Args {
			if cond.Op != view.Less && cond.Op != view.LessEqual || key.Op != view.Leaf || key.Source != source || !isBound(cond.Args[1-i], b.Sources) {
				continue
			}
			if values := c.values(key); values != nil {
				codes := c.field(key).Dim.Codes
				bounds = append(bounds, &bound{key: func(row int32) float64 { return values[codes.Get(row)] }, value: c.expr(cond.Args[1-i], s), upper: i == 0})
			}
		}
	}
	if len(bounds) == 0 {
		return nil
	}
	sorted := sync.OnceValue(func() []int32 { return sortWithin(bounds, int32(size)) })
	return func() []int32 { return between(bounds, sorted()) }
}

// between cuts off the sorted rows at either end that cannot meet the bounds' present values.
func between(bounds []*bound, rows []int32) []int32 {
	from, to := 0, len(rows)
	for _, limit := range bounds {
		if value := limit.value(); limit.upper {
			to = min(to, sort.Search(len(rows), func(i int) bool { return !(limit.reach[i] <= value) }))
		} else {
			from = max(from, sort.Search(len(rows), func(i int) bool { return limit.reach[i] >= value }))
		}
	}
	return rows[min(from, to):to]
}

// sortWithin returns the rows that have every key, in the order of the first, and sets each bound's reach.
func sortWithin(bounds []*bound, size int32) (rows []int32) {
	for row := range size {
		if !slices.ContainsFunc(bounds, func(limit *bound) bool { return math.IsNaN(limit.key(row)) }) {
			rows = append(rows, row)
		}
	}
	slices.SortFunc(rows, func(x, y int32) int { return cmp.Or(cmp.Compare(bounds[0].key(x), bounds[0].key(y)), int(x-y)) })
	for _, limit := range bounds {
		limit.reach = make([]float64, len(rows))
		least, greatest := math.Inf(1), math.Inf(-1)
		for i := range rows {
			if at := len(rows) - 1 - i; limit.upper {
				least = min(least, limit.key(rows[at]))
				limit.reach[at] = least
			} else {
				greatest = max(greatest, limit.key(rows[i]))
				limit.reach[i] = greatest
			}
		}
	}
	return rows
}
