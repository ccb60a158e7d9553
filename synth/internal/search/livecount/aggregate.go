package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// each compiles a walk over all rows of the parts, which calls take with each row's outputs.
func (c *compiler) each(parts []*view.Block, s scope, firstOnly bool, take func(outputs []number)) number {
	var walks []number
	for _, part := range parts {
		walks = append(walks, c.join(part, s, goal{any: firstOnly, needed: part.Sources, visit: func(inner scope) number {
			outputs := c.exprs(part.Outputs, inner)
			return func() float64 { take(outputs); return 1 }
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
	case view.Different:
		return c.different(e, s)
	case view.Quantile:
		return c.quantile(e, s)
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
	walk := c.each(e.Parts, s, e.Op == view.First || e.Op == view.Lookup, func(outputs []number) {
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
	walk := c.each(e.Parts, s, false, func(outputs []number) {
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

func (c *compiler) misses(e *view.Expr, s scope) number {
	var rejected, firstMatch []float64
	width := len(e.Parts[0].Outputs) - 1
	walk := c.each(e.Parts, s, false, func(outputs []number) {
		at := len(rejected)
		for _, key := range outputs[1:] {
			rejected = append(rejected, key())
		}
		if outputs[0]() == 1 {
			if len(firstMatch) == 0 || slices.Compare(rejected[at:], firstMatch) < 0 {
				firstMatch = append(firstMatch[:0], rejected[at:]...)
			}
			rejected = rejected[:at]
		}
	})
	return func() (count float64) {
		rejected, firstMatch = rejected[:0], firstMatch[:0]
		walk()
		for position := range slices.Chunk(rejected, max(width, 1)) {
			count += truth(len(firstMatch) == 0 || slices.Compare(position, firstMatch) < 0)
		}
		return count
	}
}

func (c *compiler) different(e *view.Expr, s scope) number {
	var keys []uint64
	walk := c.each(e.Parts, s, false, func(outputs []number) { keys = append(keys, hashOf(outputs)) })
	return func() float64 {
		keys = keys[:0]
		walk()
		slices.Sort(keys)
		return float64(len(slices.Compact(keys)))
	}
}

func (c *compiler) quantile(e *view.Expr, s scope) number {
	var values []float64
	share := c.expr(e.Args[0], s)
	walk := c.each(e.Parts, s, false, func(outputs []number) {
		if value := outputs[0](); !math.IsNaN(value) {
			values = append(values, value)
		}
	})
	return func() float64 {
		values = values[:0]
		walk()
		slices.Sort(values)
		n, p := float64(len(values)), share()
		switch {
		case n == 0 || !(p >= 0 && p <= 1):
			return math.NaN()
		case e.Value != view.Interpolated:
			return values[int(max(math.Ceil(p*n), 1))-1]
		}
		below, part := math.Modf(p * (n - 1))
		low, high := values[int(below)], values[int(math.Ceil(p*(n-1)))]
		return low + part*(high-low)
	}
}
