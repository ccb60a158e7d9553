package livecount

import (
	"math"
	"slices"
	"sort"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// overKeys compiles what sum makes of the outputs of a subquery's rows, laid end to end.
// It is worked out once for all the rows that ask with the same outer values.
func (c *compiler) overKeys(e *view.Expr, s scope, sum func(keys []float64) []float64) func() []float64 {
	var keys []float64
	walk := c.each(e.Parts, s, false, func(outputs []number) {
		for _, output := range outputs {
			keys = append(keys, output())
		}
	})
	compute := func() []float64 {
		keys = keys[:0]
		walk()
		return sum(counted(e, keys))
	}
	if !e.Correlated() {
		return c.hold(e, compute).get
	}
	rows := &view.Expr{Op: view.Exists, Parts: e.Parts}
	known, params := newResults[[]float64](!c.reads(&view.Block{Conds: []*view.Expr{rows}})), c.exprs(distinctRefs(rows.Free()), s)
	known.bulky = e.Op == view.Frame
	return func() []float64 { return known.get(c, hashOf(params), compute) }
}

// counted returns those rows of a flat table of keys that count.
func counted(e *view.Expr, keys []float64) []float64 {
	if !e.Distinct {
		return keys
	}
	rows := slices.SortedFunc(slices.Chunk(keys, len(e.Parts[0].Outputs)), slices.Compare)
	return slices.Concat(slices.CompactFunc(rows, func(x, y []float64) bool { return slices.Compare(x, y) == 0 })...)
}

// frame sorts a partition once, with running totals, and then finds each row's frame by its place.
func (c *compiler) frame(e *view.Expr, s scope) number {
	value := len(e.Parts[0].Outputs) - 1
	sum, present, width := value+1, value+2, value+3
	var order [][]float64
	partition := c.overKeys(e, s, func(keys []float64) []float64 {
		sorted, total, values := make([]float64, 0, len(keys)/(value+1)*width), 0.0, 0.0
		order = slices.AppendSeq(order[:0], slices.Chunk(keys, value+1))
		slices.SortFunc(order, slices.Compare)
		for _, row := range order {
			if !math.IsNaN(row[value]) {
				total, values = total+row[value], values+1
			}
			sorted = append(append(sorted, row...), total, values)
		}
		return sorted
	})
	start, end, keys := e.Args[0].Value, e.Args[1].Value, c.exprs(e.Args[2:], s)
	own := make([]float64, len(keys))
	return func() float64 {
		rows := partition()
		for i, key := range keys {
			own[i] = key()
		}
		size := len(rows) / width
		compare := func(row int) int { return slices.Compare(rows[row*width:][:len(own)], own) }
		first := sort.Search(size, func(row int) bool { return compare(row) >= 0 })
		last := first // a held partition may lack the row
		if first+1 < size && compare(first+1) == 0 {
			last = sort.Search(size, func(row int) bool { return compare(row) > 0 }) - 1
		}
		from, to := int(max(float64(first)+start, 0)), int(min(float64(last)+end, float64(size-1)))
		before := func(field int) float64 {
			if from == 0 {
				return 0
			}
			return rows[(from-1)*width+field]
		}
		switch {
		case from > to || rows[to*width+present] == before(present):
			return math.NaN()
		case from == to:
			return rows[to*width+value]
		}
		return rows[to*width+sum] - before(sum)
	}
}
