package allocate

import (
	"context"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

// fuse changes a dimension's Counts to meet what the constraints ask of it alone.
func (a *Allocator) fuse(ctx context.Context, dim *table.Dim) error {
	demands := a.demands(dim, func(*table.Dim) bool { return false })
	if len(demands) == 0 {
		return nil
	}
	classes := a.State.Classes(dim)
	members, current := codesByClass(classes), make([]int64, classes.Len())
	model := &solver.Model{Totals: []int64{int64(dim.Table.Rows)}}
	for class, codes := range members {
		for _, code := range codes {
			current[class] += int64(dim.Counts[code])
		}
		variable := solver.Variable{Prior: float64(current[class]), Max: capacity(dim, class, codes)}
		// Heaping rows on the few values that join most often would meet a count, and read few pages.
		multiplies := slices.ContainsFunc(demands, func(d demand) bool { return d.own.Weights[class] > 1 })
		if most := int64(len(codes)) * int64(dim.Usual); a.Gentle && multiplies && most < int64(dim.Table.Rows) && (variable.Max == solver.Unbounded || most < variable.Max) {
			variable.Max = most
		}
		model.Variables = append(model.Variables, variable)
	}
	for _, d := range demands {
		rule := solver.Rule{Low: d.low, High: d.high, Weight: d.weight}
		for class, weight := range d.own.Weights {
			if weight > 0 {
				rule.Terms = append(rule.Terms, solver.Term{Variable: class, Factor: int64(weight)})
			}
		}
		model.Rules = append(model.Rules, rule)
	}
	if holds(model.Rules, current) {
		return nil
	}
	nulls := current[livecount.NullClass]
	model.Rules = append(model.Rules, solver.Rule{Terms: []solver.Term{{Variable: livecount.NullClass, Factor: 1}}, Low: nulls, High: nulls, Weight: keepWeight(demands)})
	totals, err := a.Solver.Solve(ctx, model)
	if err != nil {
		return err
	}
	dim.Counts[0] = int32(totals[livecount.NullClass])
	for class, codes := range members {
		if class != livecount.NullClass && totals[class] != current[class] {
			Rescale(dim.Counts, codes, totals[class], min(dim.Usual, dim.Max), dim.Max, a.Random)
		}
	}
	return nil
}

func codesByClass(classes *livecount.Classes) [][]uint32 {
	members := make([][]uint32, classes.Len())
	for code := range int32(classes.Dim.Size()) {
		class := classes.Of.Get(code)
		members[class] = append(members[class], uint32(code))
	}
	return members
}

// capacity returns the most rows that a class of codes can take.
func capacity(dim *table.Dim, class int, codes []uint32) int64 {
	switch {
	case !slices.ContainsFunc(codes, func(code uint32) bool { return !dim.Banned(code) }):
		return 0
	case class == livecount.NullClass || int64(len(codes))*int64(dim.Max) >= int64(dim.Table.Rows):
		return solver.Unbounded
	}
	return int64(len(codes)) * int64(dim.Max)
}
