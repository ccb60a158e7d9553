package solver

import (
	"math"
	"math/rand/v2"
)

// negligible is a fraction that is not worth rounding up.
const negligible = 1e-6

// round makes the fitted values whole by the pivotal method: two fractions of a group trade until one of
// them is 0 or 1, with odds that leave each one's expectation as it is. The group's total never changes.
// The odds lean against the error that the rules have gathered so far, which keeps that error to a few rows.
func (p *problem) round(fitted []float64, random *rand.Rand) []int64 {
	values := make([]int64, len(fitted))
	drift := make([]float64, len(p.rules))
	lean := make([]float64, len(p.rules))
	for i, r := range p.rules {
		lean[i] = 1 / (r.maxFactor * r.maxFactor)
	}
	pull := func(v int32) (sum float64) {
		for _, u := range p.usesOf(v) {
			sum += drift[u.rule] * float64(u.factor)
		}
		return sum
	}
	shift := func(v int32, amount float64) {
		for _, u := range p.usesOf(v) {
			drift[u.rule] += amount * float64(u.factor) * lean[u.rule]
		}
	}
	for group, left := range p.model.Totals {
		from, to := p.starts[group], p.starts[group+1]
		holder, held := int32(-1), 0.0
		for v := from; v < to; v++ {
			values[v] = int64(fitted[v] + negligible)
			left -= values[v]
			fraction := fitted[v] - float64(values[v])
			if fraction < negligible {
				continue
			}
			if holder < 0 {
				holder, held = v, fraction
				continue
			}
			gain, loss := min(1-held, fraction), min(held, 1-fraction)
			odds := loss / gain * math.Exp(max(-8, min(8, (pull(v)-pull(holder))/2)))
			move := -loss
			if random.Float64()*(1+odds) < odds {
				move = gain
			}
			shift(holder, move)
			shift(v, -move)
			held, fraction = held+move, fraction-move
			settled, whole := v, fraction
			if held < negligible || held > 1-negligible {
				settled, whole, holder, held = holder, held, v, fraction
			}
			if whole > 0.5 {
				values[settled]++
				left--
			}
		}
		if holder >= 0 && left > 0 {
			values[holder]++
			left--
		}
		p.settle(values[from:to], p.variables[from:to], fitted[from:to], left)
	}
	return values
}

// settle gives or takes what floating point has left over, where the fit is furthest off.
func (*problem) settle(values []int64, variables []Variable, fitted []float64, left int64) {
	for left != 0 {
		sign, best := max(-1, min(left, 1)), -1
		want := func(i int) float64 { return float64(sign) * (fitted[i]*(1+negligible) - float64(values[i])) }
		for i, value := range values {
			if value+sign >= 0 && value+sign <= variables[i].Max && (best < 0 || want(i) > want(best)) {
				best = i
			}
		}
		values[best], left = values[best]+sign, left-sign
	}
}
