package standin

import (
	"math/big"

	"github.com/pgrepro/pgrepro/internal/sql/scalar"
)

// place assigns the knots from first to last, which have no pinned one among them.
func (p *Numbers) place(first, last int) {
	var floor, ceiling *big.Int
	// A pin inside a histogram's bucket has rows right next to it, so the segment starts or ends there.
	if first > 0 {
		if floor = add(p.knots[first-1].real, 1); p.knots[first-1].share > 0 {
			first--
		}
	}
	if last+1 < len(p.knots) {
		if ceiling = add(p.knots[last+1].real, -1); p.knots[last].share > 0 {
			last++
		}
	}
	knots := p.knots[first : last+1]
	head, tail := knots[0], knots[len(knots)-1]
	if head.pinned {
		floor = head.real
	}
	if tail.pinned {
		ceiling = tail.real
	}

	realSpan := sub(tail.real, head.real)
	needs, needed := gapsNeeded(knots, p.stretch)
	if floor != nil && ceiling != nil && needed.Cmp(sub(ceiling, floor)) > 0 {
		needs, needed = gapsNeeded(knots, 1)
	}
	span := needed
	if needed.Cmp(realSpan) < 0 {
		span = most(needed, times(realSpan, 0.75+p.random.Float64()/2))
	}
	if floor != nil && ceiling != nil && (span.Cmp(sub(ceiling, floor)) > 0 || head.pinned && tail.pinned) {
		span = sub(ceiling, floor)
	}

	start := head.real
	if tail.pinned {
		start = sub(tail.real, span)
	} else if !head.pinned {
		start = p.drawStart(head.real, realSpan, span, floor, ceiling)
	}
	spaceOut(knots, start, needs, sub(span, needed))
	if !tail.pinned {
		if tail.limit = add(tail.out, p.stretch); ceiling != nil {
			tail.limit = least(tail.limit, ceiling)
		}
	}
}

// gapsNeeded returns the least width of each gap, and their sum.
func gapsNeeded(knots []*knot, stretch int64) ([]*big.Int, *big.Int) {
	const slack = 2 // n_distinct is an estimate, and buckets differ
	needs, total := make([]*big.Int, len(knots)-1), new(big.Int)
	for i := range needs {
		real := sub(knots[i+1].real, knots[i].real)
		needs[i] = least(real, add(times(real, min(1, slack*knots[i].density)), 1))
		needs[i] = new(big.Int).Mul(needs[i], big.NewInt(stretch))
		total.Add(total, needs[i])
	}
	return needs, total
}

// drawStart picks a start near the real one, and another than that if there is room.
func (p *Numbers) drawStart(real, realSpan, span, floor, ceiling *big.Int) *big.Int {
	reach := times(new(big.Int).Abs(real), 0.5)
	if p.kind.IsMoment() {
		reach = scalar.Floor(big.NewRat(365*scalar.Day, 1), p.unit)
	}
	reach = most(reach, times(realSpan, 0.25), big.NewInt(3))
	low, high := sub(real, reach), new(big.Int).Add(real, reach)
	if ceiling != nil {
		high = least(high, sub(ceiling, span))
		low = least(low, high)
	}
	if floor != nil {
		low = most(low, floor)
		high = most(high, low)
	}
	start := low
	for range 20 {
		if start = least(high, new(big.Int).Add(low, times(add(sub(high, low), 1), p.random.Float64()))); start.Cmp(real) != 0 {
			break
		}
	}
	return start
}

// spaceOut gives each gap what it needs, and of the spare width its share of the rows.
func spaceOut(knots []*knot, start *big.Int, needs []*big.Int, spare *big.Int) {
	weights, total := make([]float64, len(needs)), 0.0
	for i := range weights {
		if weights[i] = knots[i].share; weights[i] == 0 { // between common values, or outside the statistics
			weights[i] = 1 / float64(len(weights))
		}
		total += weights[i]
	}
	base, passed := start, 0.0
	for i, k := range knots {
		if i > 0 {
			base, passed = new(big.Int).Add(base, needs[i-1]), passed+weights[i-1]
		}
		extra := spare
		if i < len(knots)-1 {
			extra = least(spare, times(spare, passed/total))
		}
		k.out, k.shift = new(big.Int).Add(base, extra), 0
		k.limit = k.out
		if i > 0 && !knots[i-1].pinned {
			knots[i-1].limit = add(k.out, -1)
		}
	}
}

// stepAside moves the knots from first to last off the avoided places, pushing their neighbours along.
func (p *Numbers) stepAside(first, last int) {
	if last+1 < len(p.knots) && add(p.knots[last].out, int64(len(p.avoided))).Cmp(p.knots[last+1].real) >= 0 {
		return
	}
	for i := first; i <= last && len(p.avoided) > 0; i++ {
		k := p.knots[i]
		if i > first {
			k.out = most(k.out, add(p.knots[i-1].out, 1))
		}
		for p.avoided[new(big.Rat).Mul(new(big.Rat).SetInt(k.out), p.unit).RatString()] {
			k.out = add(k.out, 1)
		}
		k.limit = most(k.limit, k.out)
	}
}
