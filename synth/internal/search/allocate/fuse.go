package allocate

import (
	"context"
	"math"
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
	for class, inUse := range a.codesInUse(dim, members, current, totals) {
		if class != livecount.NullClass && totals[class] != current[class] {
			limit := dim.Max
			if totals[class] <= int64(inUse)*int64(dim.Usual) { // in proportion, a common value would grow far past the statistics
				limit = min(limit, dim.Usual)
			}
			rescale(dim.Counts, members[class], totals[class], inUse, limit, a.Random)
		}
	}
	return nil
}

// codesInUse says how many codes each class should use for its new total. No code becomes commoner than the
// statistics allow, and what one class has to lose or gain the others make up, so that the distinct values stay as many.
func (a *Allocator) codesInUse(dim *table.Dim, members [][]uint32, current, totals []int64) []int {
	inUse, least, most := make([]int, len(members)), make([]int, len(members)), make([]int, len(members))
	used, rows := 0, int64(0)
	for class, codes := range members[1:] {
		for _, code := range codes {
			inUse[class+1] += min(int(dim.Counts[code]), 1)
		}
		used, rows = used+inUse[class+1], rows+current[class+1]
	}
	short := used
	for class, codes := range members {
		if total := totals[class]; class != livecount.NullClass && total != current[class] {
			usual := int64(min(dim.Usual, dim.Max))
			if most[class] = min(len(codes), int(total)); inUse[class] == 0 {
				usual = max(rows/int64(max(used, 1)), 1)
			}
			least[class] = min(int((total+usual-1)/usual), most[class])
			inUse[class] = min(max(inUse[class], least[class]), most[class])
		} else {
			least[class], most[class] = inUse[class], inUse[class]
		}
		short -= inUse[class]
	}
	room, all, sign := make([]float64, len(members)), 0, 1
	if short < 0 {
		sign = -1
	}
	for class := range members {
		spare := max(sign*(most[class]-inUse[class]), sign*(least[class]-inUse[class]))
		room[class], all = float64(spare), all+spare
	}
	for class, share := range Share(room, int64(min(short*sign, all)), math.MaxInt32, a.Random) {
		inUse[class] += sign * min(int(share), int(room[class]))
	}
	return inUse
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
