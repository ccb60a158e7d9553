package count

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/view"
)

// prefix compares a row's sort keys with those of the last row that was read.
func (c *compiler) prefix(e *view.Expr, s scope) number {
	var keys []float64
	width, n, beyond := len(e.Parts[0].Outputs), int(e.Value), math.Inf(1)
	walk := c.each(e.Parts, scope{}, false, func(outputs []number, _ *int32) {
		if width == 0 || outputs[0]() > beyond {
			return
		}
		for _, output := range outputs {
			keys = append(keys, output())
		}
	})
	last := c.hold(e, func() []float64 {
		// The n-th row moves little from one time to the next, so most rows need not be kept.
		if walk(); len(keys) < n*width && !math.IsInf(beyond, 1) {
			keys, beyond = keys[:0], math.Inf(1)
			walk()
		}
		if further := nthRow(keys, width, 2*n+100); further != nil {
			beyond = further[0]
		}
		defer func() { keys = nil }()
		return nthRow(keys, width, n)
	})
	own := c.exprs(e.Args, s)
	return func() float64 {
		bound := last.get()
		for i := range min(len(own), len(bound)) {
			if order := cmp.Compare(own[i](), bound[i]); order != 0 {
				return truth(order < 0)
			}
		}
		return 1
	}
}

// nthRow returns the n-th smallest row of a flat table of keys, or nil if there are fewer.
func nthRow(keys []float64, width, n int) []float64 {
	if n < 1 {
		return []float64{math.NaN()} // sorts before everything
	}
	if width == 0 || n > len(keys)/width {
		return nil
	}
	// One key at a time, since sorting plain numbers is many times faster than sorting rows.
	nth := make([]float64, width)
	for i := range nth {
		var column []float64
		for row := range slices.Chunk(keys, width) {
			if slices.Equal(row[:i], nth[:i]) {
				column = append(column, row[i])
			}
		}
		slices.Sort(column)
		nth[i] = column[n-1]
		smaller, _ := slices.BinarySearch(column, nth[i])
		n -= smaller
	}
	return nth
}
