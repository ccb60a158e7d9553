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
	walk   number
	prefix *view.Expr
	width  int
	keys   []float64
	// beyond is a first key past which the last row is unlikely to move, so that most rows need not be kept.
	beyond float64

	last    []float64
	foundAt int64 // the compiler's version, plus one
}

func (c *compiler) boundaryOf(e *view.Expr) *boundary {
	key := strconv.Itoa(int(e.Value))
	for _, part := range e.Parts {
		key += "|" + part.Key()
	}
	if b := c.boundaries[key]; b != nil {
		return b
	}
	b := &boundary{prefix: e, width: len(e.Parts[0].Outputs), beyond: math.Inf(1)}
	b.walk = c.each(e.Parts, scope{}, false, func(outputs []number) {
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
	n := int(b.prefix.Value)
	if b.gather(); len(b.keys) < n*b.width && !math.IsInf(b.beyond, 1) {
		b.keys, b.beyond = b.keys[:0], math.Inf(1)
		b.gather()
	}
	if further := nthRow(b.keys, b.width, 2*n+100); further != nil {
		b.beyond = further[0]
	}
	b.last, b.foundAt, b.keys = nthRow(b.keys, b.width, n), version+1, nil
	return b.last
}

func (b *boundary) gather() {
	b.walk()
	b.keys = counted(b.prefix, b.keys)
}

// prefix compares a row's sort keys with those of the last row that was read.
func (c *compiler) prefix(e *view.Expr, s scope) number {
	last, own := c.lastRow(e, s), c.exprs(e.Args, s)
	return func() float64 {
		bound := last()
		for i := range min(len(own), len(bound)) {
			if order := cmp.Compare(own[i](), bound[i]); order != 0 {
				return truth(order < 0)
			}
		}
		return 1
	}
}

// lastRow compiles the search for the sort keys of a prefix's last row.
func (c *compiler) lastRow(e *view.Expr, s scope) func() []float64 {
	if !e.Correlated() {
		shared := c.boundaryOf(e)
		return c.hold(e, func() []float64 { return shared.find(c.version) }).get
	}
	return c.overKeys(e, s, func(keys []float64) []float64 { return nthRow(keys, len(e.Parts[0].Outputs), int(e.Value)) })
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
