package solver

import (
	"context"
	"math"
	"slices"
)

// The fit is iterative proportional fitting. Each rule has a multiplier, and a variable is
//
//	prior × exp(Σ multiplier × factor), scaled so that its group reaches its total.
//
// Setting one multiplier at a time so that its rule holds converges to the solution nearest to the priors
// in Kullback-Leibler divergence. With priors 20, 10, 15 and 55 and the rule that the first two make 40,
// one step gives 26.67, 13.33, 12.86 and 47.14.
//
// A multiplier is capped in proportion to its rule's weight. Where rules contradict each other their
// multipliers grow until the lightest reaches its cap, and that rule gives way.
const (
	// logOfZero stands in for the logarithm of a prior of zero.
	logOfZero = -30.0
	// lightestCap lets even the lightest rule raise a variable from a prior of zero to millions.
	lightestCap = 60.0
	// maxStep bounds the logarithm of the ratio by which one step scales a variable.
	maxStep = 12.0
	// safeStep is a step small enough that Newton's method needs no second look.
	safeStep = 0.25
	// sweepBudget is the number of terms that all sweeps together may visit.
	sweepBudget          = 40_000_000
	minSweeps, maxSweeps = 40, 3000
	// A rule is met when it is missed by less than this many rows, or by this share.
	absoluteTolerance, relativeTolerance = 0.02, 1e-7
)

type fitter struct {
	*problem
	// rules holds the problem's, then one of infinite weight for each Max that can bind.
	rules       []rule
	multipliers []float64
	logPriors   []float64
	// A variable's value is its mass times its group's total over the group's mass.
	mass, groupMass, peakMass []float64
	totals                    []float64
	cellMass                  []float64
}

// fit returns the real solution nearest to the priors.
func (p *problem) fit(ctx context.Context) ([]float64, error) {
	groups := len(p.model.Totals)
	f := &fitter{problem: p, rules: slices.Clip(p.rules), logPriors: make([]float64, len(p.variables)), mass: make([]float64, len(p.variables)),
		groupMass: make([]float64, groups), peakMass: make([]float64, groups), totals: make([]float64, groups)}
	for group, total := range p.model.Totals {
		f.totals[group] = float64(total)
	}
	for i, v := range p.variables {
		if f.logPriors[i] = logOfZero; v.Prior > 0 {
			f.logPriors[i] = max(math.Log(v.Prior), logOfZero/2)
		}
		if v.Max < p.model.Totals[v.Group] {
			f.rules = append(f.rules, rule{high: v.Max, weight: math.Inf(1), variables: []int32{int32(i)}, cells: []cell{{int32(v.Group), 1, 1}}, maxFactor: 1})
		}
	}
	f.multipliers = make([]float64, len(f.rules))
	previous := slices.Clone(f.multipliers)
	sweeps := min(max(sweepBudget/(len(p.uses)+4*len(p.variables)+1), minSweeps), maxSweeps)
	best, streak := math.Inf(-1), 0.0
	f.refresh()
	for sweep := range sweeps {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if settled := f.sweep(); settled || sweep == sweeps-1 {
			break
		}
		// Momentum, as in Nesterov's method, carries the multipliers on in the direction of the last sweep.
		current := slices.Clone(f.multipliers)
		for i, r := range f.rules {
			moved := current[i] + streak/(streak+3)*(current[i]-previous[i])
			if moved*current[i] <= 0 && r.low != r.high {
				moved = 0
			}
			f.multipliers[i] = max(-lightestCap*r.weight, min(moved, lightestCap*r.weight))
		}
		previous = current
		if dual := f.refresh(); dual >= best || streak == 0 {
			best, streak = dual, streak+1
		} else {
			copy(f.multipliers, current)
			best, streak = f.refresh(), 0
		}
	}
	return f.values(), nil
}

// refresh computes the masses from the multipliers, and returns the dual objective, which the fit maximises.
func (f *fitter) refresh() (dual float64) {
	copy(f.mass, f.logPriors)
	for i := range f.rules {
		r, multiplier := &f.rules[i], f.multipliers[i]
		if multiplier == 0 {
			continue
		}
		dual += min(multiplier*float64(r.low), multiplier*float64(r.high))
		from := int32(0)
		for _, c := range r.cells {
			for _, v := range r.variables[from:c.end] {
				f.mass[v] += multiplier * c.factor
			}
			from = c.end
		}
	}
	for group, total := range f.totals {
		if members := f.mass[f.starts[group]:f.starts[group+1]]; len(members) > 0 {
			top, sum := slices.Max(members), 0.0
			for i, logarithm := range members {
				// The floor keeps a variable from vanishing for good.
				members[i] = math.Exp(max(logarithm-top, -300))
				sum += members[i]
			}
			f.groupMass[group], f.peakMass[group] = sum, sum
			dual -= total * (top + math.Log(sum))
		}
	}
	return dual
}

// sweep adjusts each multiplier in turn, the heaviest rule's last. It reports whether none had to move.
func (f *fitter) sweep() (settled bool) {
	settled = true
	for i := range f.rules {
		r := &f.rules[i]
		f.cellMass = f.cellMass[:0]
		from := int32(0)
		for _, c := range r.cells {
			sum := 0.0
			for _, v := range r.variables[from:c.end] {
				sum += f.mass[v]
			}
			f.cellMass, from = append(f.cellMass, sum), c.end
		}
		step, miss := f.step(r, f.multipliers[i])
		if step != 0 {
			f.multipliers[i] += step
			f.scale(r, step)
			settled = settled && miss <= max(absoluteTolerance, relativeTolerance*float64(r.low))
		}
	}
	return settled
}

// response returns what a rule's sum would be after a step of its multiplier, and the slope there.
func (f *fitter) response(r *rule, step float64) (sum, slope float64) {
	factor, ratio := 0.0, 1.0
	var added, first, second float64
	for i, c := range r.cells {
		if c.factor != factor && step != 0 {
			factor, ratio = c.factor, math.Exp(step*c.factor)
		}
		mass := f.cellMass[i] * ratio
		added, first, second = added+mass-f.cellMass[i], first+mass*c.factor, second+mass*c.factor*c.factor
		if i+1 == len(r.cells) || r.cells[i+1].group != c.group {
			share := 1 / (f.groupMass[c.group] + added)
			mean := first * share
			sum, slope = sum+f.totals[c.group]*mean, slope+f.totals[c.group]*(second*share-mean*mean)
			added, first, second = 0, 0, 0
		}
	}
	return sum, slope
}

// step returns the change of a multiplier that brings its rule's sum to its range, and how far the sum is off.
func (f *fitter) step(r *rule, multiplier float64) (step, miss float64) {
	sum, slope := f.response(r, 0)
	// A positive multiplier holds the sum at the low end, a negative one at the high end.
	limit := lightestCap * r.weight
	target, least, most := float64(r.low), 0.0, limit
	switch {
	case r.low == r.high:
		least = -limit
	case multiplier < 0 || multiplier == 0 && sum > float64(r.high):
		target, least, most = float64(r.high), -limit, 0
	}
	miss = math.Abs(sum - target)
	low, high := max(least-multiplier, -maxStep/r.maxFactor), min(most-multiplier, maxStep/r.maxFactor)
	if miss < absoluteTolerance/16 {
		return 0, 0
	}
	if slope < 1e-9*sum {
		// The sum does not respond, as when the rule covers whole groups.
		slope = 1e-9 * sum
	}
	triedEnd := false
	for range 30 {
		if sum < target {
			low = max(low, step)
		} else {
			high = min(high, step)
		}
		if low >= high {
			break
		}
		// The sum is close to exponential in the multiplier, so Newton's method works on its logarithm.
		next := step + math.Log(max(target, absoluteTolerance/32)/sum)*sum/slope
		if !(next > low && next < high) {
			if next = (low + high) / 2; !triedEnd && sum < target {
				next = high
			} else if !triedEnd {
				next = low
			}
			triedEnd = true
		} else if math.Abs(next-step)*r.maxFactor < safeStep {
			return next, miss
		}
		step = next
		sum, slope = f.response(r, step)
	}
	return step, miss
}

func (f *fitter) scale(r *rule, step float64) {
	from, factor, ratio := int32(0), 0.0, 1.0
	for i, c := range r.cells {
		if c.factor != factor {
			factor, ratio = c.factor, math.Exp(step*c.factor)
		}
		for _, v := range r.variables[from:c.end] {
			f.mass[v] *= ratio
		}
		from = c.end
		mass := f.groupMass[c.group] + f.cellMass[i]*(ratio-1)
		f.groupMass[c.group], f.peakMass[c.group] = mass, max(f.peakMass[c.group], mass)
		if last := i+1 == len(r.cells) || r.cells[i+1].group != c.group; last && (mass < 1e-3*f.peakMass[c.group] || mass > 1e50) {
			f.normalise(c.group)
		}
	}
}

// normalise adds up a group again, before rounding errors or overflow spoil its running sum.
func (f *fitter) normalise(group int32) {
	members, sum := f.mass[f.starts[group]:f.starts[group+1]], 0.0
	for _, mass := range members {
		sum += mass
	}
	for i := range members {
		members[i] = max(members[i]/sum, 1e-200)
	}
	f.groupMass[group], f.peakMass[group] = 1, 1
}

// values scales each group to its total. What a Max cuts off goes to the group's other variables.
func (f *fitter) values() []float64 {
	values := make([]float64, len(f.mass))
	for group, left := range f.totals {
		from, to := f.starts[group], f.starts[group+1]
		for again := true; again; {
			again = false
			sum, rest := 0.0, left
			for _, mass := range f.mass[from:to] {
				sum += mass
			}
			for v := from; v < to; v++ {
				if f.mass[v] == 0 {
					continue
				}
				values[v] = f.mass[v] / sum * max(rest, 0)
				if limit := float64(f.variables[v].Max); values[v] > limit {
					values[v], f.mass[v], left, again = limit, 0, left-limit, true
				}
			}
		}
	}
	return values
}
