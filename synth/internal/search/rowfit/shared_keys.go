package rowfit

import (
	"context"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// withRepeats turns the range of keys that a count lacks into the range that some slices must find between them,
// if each draws from the unseen keys without knowing the others'. For 50 of 100 keys, 10 slices must find 67.
func withRepeats(low, high, unseen, finders float64) (float64, float64) {
	draws := func(lack, ifAll float64) float64 {
		switch {
		case lack <= 0 || math.IsInf(unseen, 1):
			return lack
		case lack >= unseen:
			return ifAll
		}
		return -finders * unseen * math.Expm1(math.Log1p(-lack/unseen)/finders)
	}
	return draws(low, low), draws(high, math.Inf(1))
}

// possibleKeys returns how many combinations of a count's outputs pass the conditions on their own columns, or infinity if it cannot tell.
func (f *fitter) possibleKeys(ctx context.Context, c *view.Constraint) float64 {
	const mostValues = 1 << 20
	block, possible := c.Terms[0].Block, 1.0
	for _, key := range block.Outputs {
		if key.Op != view.Leaf || len(c.Terms) > 1 || len(origins(f.field(key), 0)) != 1 {
			return math.Inf(1)
		}
		domain := f.domains[origins(f.field(key), 0)[0].Column]
		if domain.Len() > mostValues {
			return math.Inf(1)
		}
		values, err := f.oracle.Eval(ctx, domain, key.SQL)
		var tests [][]float64
		for _, cond := range block.Conds {
			if err == nil && cond.Op == view.Leaf && cond.Source == key.Source && cond.Column == key.Column {
				tests = append(tests, nil)
				tests[len(tests)-1], err = f.oracle.Eval(ctx, domain, cond.SQL)
			}
		}
		if err != nil { // it recurs when the count is compiled, and is reported there
			return math.Inf(1)
		}
		different := map[uint64]bool{}
		for _, run := range domain.Runs() {
			for code := run.First; code < run.First+run.Len && run.Rows > 0; code++ {
				if !slices.ContainsFunc(tests, func(passes []float64) bool { return passes[code] != 1 }) {
					different[math.Float64bits(values[code])] = true
				}
			}
		}
		possible *= float64(len(different))
	}
	return possible
}
