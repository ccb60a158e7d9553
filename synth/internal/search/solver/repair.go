package solver

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// repairBudget is the number of terms that one stage of the repair may visit.
	repairBudget = 12_000_000
	// patience is how many moves in a row may fail to improve, for each rule that is off.
	patience = 150
	// maxPartners bounds the part of a large group that one move looks at.
	maxPartners = 4096
	// sameCost is the difference below which two costs are taken to be equal.
	sameCost = 1e-9
)

// repairer moves whole units between the variables of a group, to bring the rules' sums into range.
type repairer struct {
	*problem
	random *rand.Rand
	fitted []float64
	values []int64
	states []ruleState
	// broken lists the rules that are out of range.
	broken []int32
	// cost is the weighted violation, less the least that was seen. journal undoes the way from there.
	cost    float64
	journal []move
	// anyVariable allows raising a variable whose prior is zero.
	anyVariable bool
	work        int
}

type ruleState struct {
	sum, low, high int64
	// price starts as the rule's weight, and rises while the search is stuck on the rule.
	price float64
	place int32 // in broken, or -1
}

func (s *ruleState) miss(change int64) int64 { return max(s.low-s.sum-change, s.sum+change-s.high, 0) }

type move struct {
	from, to int32
	amount   int64
}

func (p *problem) repair(ctx context.Context, fitted []float64, values []int64, random *rand.Rand) error {
	r := &repairer{problem: p, random: random, fitted: fitted, values: values, states: make([]ruleState, len(p.rules))}
	for i, rule := range p.rules {
		r.states[i] = ruleState{low: rule.low, high: rule.high, place: -1}
	}
	for v, value := range values {
		for _, u := range p.usesOf(int32(v)) {
			r.states[u.rule].sum += u.factor * value
		}
	}
	for i := range r.states {
		r.file(int32(i))
	}
	anyZero := slices.ContainsFunc(p.variables, func(v Variable) bool { return v.Prior == 0 })
	for _, r.anyVariable = range []bool{false, true} {
		for _, escape := range []bool{false, true} {
			if err := r.search(ctx, escape); err != nil {
				return err
			}
		}
		if !anyZero {
			break
		}
	}
	return nil
}

// file keeps a rule's entry in broken up to date.
func (r *repairer) file(rule int32) {
	switch s := &r.states[rule]; {
	case s.miss(0) > 0 && s.place < 0:
		s.place, r.broken = int32(len(r.broken)), append(r.broken, rule)
	case s.miss(0) == 0 && s.place >= 0:
		last := r.broken[len(r.broken)-1]
		r.broken[s.place], r.states[last].place = last, s.place
		r.broken, s.place = r.broken[:len(r.broken)-1], -1
	}
}

// search takes moves that do no harm, and ends at the best state that it saw. To escape from a
// local minimum it raises the price of a rule that no move helps, until some move is worth its harm.
func (r *repairer) search(ctx context.Context, escape bool) error {
	r.restore()
	r.work = 0
	for stalled := 0; len(r.broken) > 0 && r.work < repairBudget && stalled < patience*(len(r.broken)+8); stalled++ {
		if stalled%64 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		// Of two rules, the heavier goes first.
		rule := max(r.broken[r.random.IntN(len(r.broken))], r.broken[r.random.IntN(len(r.broken))])
		m, change := r.bestMove(rule)
		if change > -sameCost && escape {
			r.states[rule].price *= 1.3
		}
		if change < sameCost {
			r.take(m, change < -sameCost && !escape)
		}
		if r.cost < -sameCost {
			r.cost, r.journal, stalled = 0, r.journal[:0], 0
		} else if escape && stalled%(2*patience) == 2*patience-1 {
			r.restore()
		}
	}
	r.restore()
	return nil
}

// restore goes back to the best state, and to the rules' own weights.
func (r *repairer) restore() {
	for _, m := range slices.Backward(r.journal) {
		r.apply(move{m.to, m.from, m.amount})
	}
	r.cost, r.journal = 0, r.journal[:0]
	for i := range r.states {
		r.states[i].price = r.rules[i].weight
	}
	r.work += len(r.states)
}

// room returns how far a variable can go in a direction.
func (r *repairer) room(v int32, sign int64) int64 {
	switch variable := &r.variables[v]; {
	case sign < 0:
		return r.values[v]
	case variable.Prior == 0 && !r.anyVariable:
		return max(0, int64(math.Ceil(r.fitted[v]-0.01))-r.values[v])
	default:
		return variable.Max - r.values[v]
	}
}

// strain is how much one unit more or less adds to a variable's chi-squared distance from the fit.
func (r *repairer) strain(v int32, sign int64) float64 {
	return (2*float64(sign)*(float64(r.values[v])-r.fitted[v]) + 1) / (r.fitted[v] + 1e-9)
}

// price returns the change in priced violation if one variable alone changed.
func (r *repairer) price(v int32, amount int64) (change float64) {
	for _, u := range r.usesOf(v) {
		s := &r.states[u.rule]
		change += s.price * float64(s.miss(u.factor*amount)-s.miss(0))
	}
	return change
}

func (r *repairer) shiftSums(v int32, amount int64) {
	for _, u := range r.usesOf(v) {
		r.states[u.rule].sum += u.factor * amount
	}
}

// pick returns a variable of the rule that can go in a direction: the least strained of a few, or -1.
func (r *repairer) pick(rule int32, sign int64) int32 {
	variables := r.rules[rule].variables
	chosen, draws := int32(-1), 1+r.random.IntN(4)
	for tries := 0; draws > 0 && tries < 32; tries++ {
		if v := variables[r.random.IntN(len(variables))]; r.room(v, sign) > 0 {
			if draws--; chosen < 0 || r.strain(v, sign) < r.strain(chosen, sign) {
				chosen = v
			}
		}
	}
	start := r.random.IntN(len(variables))
	for i := 0; chosen < 0 && i < len(variables); i++ {
		if v := variables[(start+i)%len(variables)]; r.room(v, sign) > 0 {
			chosen = v
		}
		r.work++
	}
	return chosen
}

// bestMove returns a move of one unit that changes a rule's sum in the right direction, and its price.
func (r *repairer) bestMove(rule int32) (best move, change float64) {
	s, sign := &r.states[rule], int64(1)
	if s.sum > s.high {
		sign = -1
	}
	r.work += 64
	v := r.pick(rule, sign)
	if v < 0 {
		return best, math.Inf(1)
	}
	own, factor := r.price(v, sign), r.factor(v, rule)
	r.shiftSums(v, sign)
	group := r.variables[v].Group
	from, size := r.starts[group], r.starts[group+1]-r.starts[group]
	start, partner := r.random.Int32N(size), int32(-1)
	change = math.Inf(1)
	for i := range min(size, maxPartners) {
		other := from + start + i
		if other >= from+size {
			other -= size
		}
		if r.work++; other == v || r.room(other, -sign) == 0 {
			continue
		}
		r.work += len(r.usesOf(other))
		total := own + r.price(other, -sign)
		better := total < change-sameCost || total < change+sameCost && r.strain(other, -sign) < r.strain(partner, -sign)
		if better && r.factor(other, rule) < factor {
			partner, change = other, total
		}
	}
	r.shiftSums(v, -sign)
	if sign < 0 {
		return move{v, partner, 1}, change
	}
	return move{partner, v, 1}, change
}

func (r *repairer) factor(v, rule int32) int64 {
	for _, u := range r.usesOf(v) {
		if u.rule == rule {
			return u.factor
		}
	}
	return 0
}

// take makes a move, and with repeat goes on doubling it for as long as that helps.
func (r *repairer) take(m move, repeat bool) {
	for {
		r.apply(m)
		r.journal = append(r.journal, m)
		if m.amount = min(2*m.amount, r.room(m.from, -1), r.room(m.to, 1)); !repeat || m.amount == 0 {
			return
		}
		change := r.price(m.from, -m.amount)
		r.shiftSums(m.from, -m.amount)
		change += r.price(m.to, m.amount)
		if r.shiftSums(m.from, m.amount); change > -sameCost {
			return
		}
	}
}

func (r *repairer) apply(m move) {
	r.change(m.from, -m.amount)
	r.change(m.to, m.amount)
}

func (r *repairer) change(v int32, amount int64) {
	r.values[v] += amount
	for _, u := range r.usesOf(v) {
		s := &r.states[u.rule]
		r.cost += r.rules[u.rule].weight * float64(s.miss(u.factor*amount)-s.miss(0))
		s.sum += u.factor * amount
		r.file(u.rule)
	}
}
