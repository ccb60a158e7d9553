package livecount

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// boundary finds the last row of a prefix. The counts that share a prefix share its boundary.
type boundary struct {
	walk     number
	width, n int
	keys     []float64
	// beyond is a first key past which the last row is unlikely to move, so that most rows need not be kept.
	beyond float64

	last    []float64
	foundAt int64 // the compiler's version, plus one
}

func (c *compiler) boundaryOf(e *view.Expr) *boundary {
	key := e.Parts[0].Key() + strconv.Itoa(int(e.Value))
	if b := c.boundaries[key]; b != nil {
		return b
	}
	b := &boundary{width: len(e.Parts[0].Outputs), n: int(e.Value), beyond: math.Inf(1)}
	b.walk = c.each(e.Parts, scope{}, false, func(outputs []number, _ *int32) {
		if b.width > 0 && outputs[0]() <= b.beyond {
			for _, output := range outputs {
				b.keys = append(b.keys, output())
			}
		}
	})
	if c.err == nil {
		c.boundaries[key] = b
	}
	return b
}

func (b *boundary) find(version int64) []float64 {
	if b.foundAt == version+1 {
		return b.last
	}
	if b.walk(); len(b.keys) < b.n*b.width && !math.IsInf(b.beyond, 1) {
		b.keys, b.beyond = b.keys[:0], math.Inf(1)
		b.walk()
	}
	if further := nthRow(b.keys, b.width, 2*b.n+100); further != nil {
		b.beyond = further[0]
	}
	b.last, b.foundAt, b.keys = nthRow(b.keys, b.width, b.n), version+1, nil
	return b.last
}

// prefix compares a row's sort keys with those of the last row that was read.
func (c *compiler) prefix(e *view.Expr, s scope) number {
	shared := c.boundaryOf(e)
	last := c.hold(e, func() []float64 { return shared.find(c.version) })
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
