package infer

import (
	"context"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// quantile chooses the bound of a range: the inverse of the distribution of the atom's subject.
func (c *chooser) quantile(ctx context.Context, g *goal) (string, bool) {
	sample := c.newSample(g.query, rowsFor(g.share, mostRows))
	values := sample.sorted(ctx, sample.bind(ctx, g.atom.Subject, g.node), g.typeSQL())
	if len(values) == 0 {
		return "", false
	}
	if g.atom.Op[0] == '>' {
		slices.Reverse(values)
	}
	// The values that pass now come first. Of the bounds between two runs of equal values, take the nearest.
	want, inclusive := g.share*float64(sample.rows), strings.HasSuffix(g.atom.Op, "=")
	best := candidate{share: math.Inf(1)}
	for i, value := range values {
		passing := i
		if inclusive {
			passing++
		}
		isEdge := !inclusive && (i == 0 || values[i-1] != value) || inclusive && (i == len(values)-1 || values[i+1] != value)
		if miss := math.Abs(float64(passing) - want); isEdge && miss < best.share {
			best = candidate{value, miss}
		}
	}
	return best.value, true
}

// trialOf returns what measures the atom's selectivity with some value for the goal's parameter.
func (c *chooser) trialOf(ctx context.Context, g *goal) func(value string) (float64, bool) {
	sample := c.newSample(g.query, rowsFor(g.share, 5*baseRows))
	sample.trial = g.param
	condition := sample.bind(ctx, g.atom.Node, g.node)
	return func(value string) (float64, bool) { return sample.share(ctx, condition, value) }
}

// solve chooses a number or an interval inside an expression, as in x < y * $1.
// It tries powers of ten, from 1 outwards, and then halves the step in which the target lies.
func (c *chooser) solve(ctx context.Context, g *goal) (string, bool) {
	kind := scalar.KindOf(sqltext.LastName(sqltext.ParseType(g.typeSQL()).GetNames()))
	if !kind.IsNumber() && kind != scalar.Interval {
		return c.tryCandidates(ctx, g)
	}
	format := func(x float64) string {
		digits := strconv.FormatFloat(x, 'g', 5, 64)
		place, _ := new(big.Rat).SetString(digits) // x is finite
		decimals, _ := place.FloatPrec()
		return kind.Format(place, decimals)
	}
	trial := c.trialOf(ctx, g)
	best, bestMiss := "", math.Inf(1)
	miss := func(x float64) (float64, bool) {
		share, ok := trial(format(x))
		// A value far from 1 must be clearly better: the fitting of rows makes up a little.
		const clearly = 0.03
		if off := math.Abs(share - g.share); ok && off < bestMiss-clearly*min(g.share, 1-g.share) {
			best, bestMiss = format(x), off
		}
		return share - g.share, ok
	}
	for _, step := range []float64{10, 0.1} {
		near := 1.0
		nearMiss, ok := miss(near)
		for range 12 {
			farMiss, farOK := miss(near * step)
			if !ok || !farOK {
				break
			}
			if far := near * step; nearMiss*farMiss < 0 {
				for range 14 {
					middle := math.Sqrt(near * far)
					if middleMiss, _ := miss(middle); middleMiss*nearMiss > 0 {
						near = middle
					} else {
						far = middle
					}
				}
				return best, true
			}
			near, nearMiss = near*step, farMiss
		}
	}
	return best, best != ""
}

// tryCandidates chooses the operand of LIKE, @> or any other test among values made from the column's own.
func (c *chooser) tryCandidates(ctx context.Context, g *goal) (string, bool) {
	if len(g.atom.Columns) == 0 {
		return "", false
	}
	ref := g.atom.Columns[0]
	col, ok := c.columnOf(g.query.plan.Resolve(ref, g.node), ref.Name)
	if !ok {
		return "", false
	}
	trial := c.trialOf(ctx, g)
	var tried []candidate
	for _, value := range operandsFor(col, g) {
		if share, ok := trial(value); ok {
			tried = append(tried, candidate{value, share})
		}
	}
	if len(tried) == 0 {
		return "", false
	}
	return slices.MinFunc(tried, nearerTo(g.share)).value, true
}

func operandsFor(col column, g *goal) (operands []string) {
	const perKind = 12
	thinned := func(values []string) (few []string) {
		for i := range min(len(values), perKind) {
			few = append(few, values[i*len(values)/min(len(values), perKind)])
		}
		return few
	}
	for _, element := range thinned(col.stats().Slot(catalog.CommonElements).Values) {
		operands = append(operands, textform.ArrayOf([]string{element}), element)
	}
	var values []string
	for _, value := range col.candidates(perKind) {
		values = append(values, value.value)
	}
	op := strings.Trim(g.atom.Op, "!*")
	for _, value := range thinned(values) {
		if op != "~~" && op != "~" {
			operands = append(operands, value)
			continue
		}
		for _, length := range []int{0, 1, 2, 3, 5, 8, 20} {
			// A character that means something in a pattern becomes the one that matches any.
			start := strings.Map(func(r rune) rune {
				switch {
				case !strings.ContainsRune(`%\^$.*+?()|[]{}`, r):
					return r
				case op == "~":
					return '.'
				}
				return '_'
			}, string([]rune(value)[:min(length, len([]rune(value)))]))
			if op == "~~" && g.constant.Side {
				start += "%"
			}
			operands = append(operands, start)
		}
	}
	slices.Sort(operands)
	return slices.Compact(operands)
}
