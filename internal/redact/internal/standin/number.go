package standin

import (
	"maps"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"

	"github.com/pgrepro/pgrepro/internal/sql/scalar"
)

// Numbers is a pool of numbers, moments or spans of time.
//
// Public values and zero stay where they are, and cut the line into segments. Within a
// segment the stand-ins start near the real start and span about as much, both moved by
// chance. They are spaced by rank, not as the real values are, except that each gap stays
// wide enough for the distinct values that a histogram puts there. So dense keys are shifted.
type Numbers struct {
	kind       scalar.Kind
	random     *rand.Rand
	byReal     map[string]*Number
	observed   []*big.Rat
	histograms []histogram
	leastUnit  *big.Rat
	avoided    map[string]bool
	// stretch widens dense gaps, so that Vary has room.
	stretch int64

	unit, squeeze *big.Rat
	knots         []*knot
}

// Number is one real value and its stand-in.
type Number struct {
	pool   *Numbers
	real   *big.Rat
	public bool
	knot   *knot
}

// knot is a step of the pool's grid that holds a value. Places count in units.
type knot struct {
	real, out, limit *big.Int // Vary stays within out and limit
	shift            int64
	pinned           bool
	// density and share describe the gap to the next knot: distinct values per unit, and rows.
	density, share float64
}

type histogram struct {
	bounds   []*Number
	distinct float64
}

// NewNumbers returns a pool for values of that kind and its like.
func NewNumbers(random *rand.Rand, kind scalar.Kind) *Numbers {
	p := &Numbers{kind: kind, random: random, byReal: map[string]*Number{}, leastUnit: new(big.Rat), stretch: 1}
	p.Add(new(big.Rat), true)
	return p
}

// Add returns the pool's entry for a value. Once added as public, it stands for itself.
func (p *Numbers) Add(real *big.Rat, public bool) *Number {
	n := p.byReal[real.RatString()]
	if n == nil {
		n = &Number{pool: p, real: real}
		p.byReal[real.RatString()] = n
	}
	n.public = n.public || public
	return n
}

// Observe says that a column of that kind holds the value. Such values set the grid on which stand-ins lie.
func (n *Number) Observe(kind scalar.Kind) {
	p := n.pool
	if p.observed = append(p.observed, n.real); kind.IsWhole() {
		p.leastUnit = kind.Unit(nil)
	}
}

// AddHistogram says that so many distinct values are spread evenly over the buckets between the bounds.
func AddHistogram(bounds []*Number, distinct float64) {
	if len(bounds) > 1 {
		bounds[0].pool.histograms = append(bounds[0].pool.histograms, histogram{bounds, distinct})
	}
}

// Avoid keeps stand-ins off some places, given by their RatString, wherever there is room.
func (p *Numbers) Avoid(places map[string]bool) { p.avoided = places }

// Assign draws all stand-ins anew.
func (p *Numbers) Assign() {
	if p.knots == nil {
		p.findKnots()
		p.weighGaps()
	}
	for start := 0; start < len(p.knots); start++ {
		if k := p.knots[start]; k.pinned {
			k.out, k.limit = k.real, k.real
			continue
		}
		end := start
		for end+1 < len(p.knots) && !p.knots[end+1].pinned {
			end++
		}
		p.place(start, end)
		p.stepAside(start, end)
		start = end
	}
}

func (p *Numbers) findKnots() {
	numbers := slices.SortedFunc(maps.Values(p.byReal), func(a, b *Number) int { return a.real.Cmp(b.real) })
	if len(p.observed) == 0 {
		for _, n := range numbers {
			if !n.public {
				p.observed = append(p.observed, n.real)
			}
		}
	}
	if p.unit = p.kind.Unit(p.observed); p.unit.Cmp(p.leastUnit) < 0 {
		p.unit = p.leastUnit
	}
	p.squeeze = big.NewRat(int64(500+p.random.IntN(450)), 1000)
	for _, n := range numbers {
		step := scalar.Floor(n.real, p.unit)
		if len(p.knots) == 0 || p.knots[len(p.knots)-1].real.Cmp(step) != 0 {
			p.knots = append(p.knots, &knot{real: step})
		}
		n.knot = p.knots[len(p.knots)-1]
		n.knot.pinned = n.knot.pinned || n.public
	}
}

func (p *Numbers) weighGaps() {
	index, widths := map[*knot]int{}, make([]float64, len(p.knots))
	for i, k := range p.knots {
		if index[k] = i; i > 0 {
			widths[i-1] = distance(p.knots[i-1].real, k.real)
		}
	}
	for _, h := range p.histograms {
		buckets := float64(len(h.bounds) - 1)
		for b := range len(h.bounds) - 1 {
			low, high := h.bounds[b].knot, h.bounds[b+1].knot
			width := distance(low.real, high.real)
			for i, end := index[low], index[high]; i < end; i++ {
				p.knots[i].density = max(p.knots[i].density, h.distinct/buckets/width)
				p.knots[i].share += widths[i] / width / buckets
			}
		}
	}
}

func distance(from, to *big.Int) float64 {
	f, _ := new(big.Int).Sub(to, from).Float64()
	return min(f, math.MaxFloat64)
}

func times(x *big.Int, factor float64) *big.Int {
	product, _ := new(big.Float).Mul(new(big.Float).SetInt(x), big.NewFloat(factor)).Int(nil)
	return product
}

func add(x *big.Int, y int64) *big.Int { return new(big.Int).Add(x, big.NewInt(y)) }
func sub(x, y *big.Int) *big.Int       { return new(big.Int).Sub(x, y) }
func most(xs ...*big.Int) *big.Int     { return slices.MaxFunc(xs, (*big.Int).Cmp) }
func least(xs ...*big.Int) *big.Int    { return slices.MinFunc(xs, (*big.Int).Cmp) }

// Place returns the stand-in.
func (n *Number) Place() *big.Rat {
	if n.public {
		return n.real
	}
	p := n.pool
	// A value between two steps of the grid stays between two steps.
	rest := new(big.Rat).Mul(new(big.Rat).SetInt(n.knot.real), p.unit)
	rest.Sub(n.real, rest).Mul(rest, p.squeeze)
	place := new(big.Rat).SetInt(add(n.knot.out, n.knot.shift))
	return place.Mul(place, p.unit).Add(place, rest)
}

// Decimals returns how many decimals the pool's grid needs.
func (n *Number) Decimals() int { return len(n.pool.unit.Denom().String()) - 1 }

// Public implements Value.
func (n *Number) Public() bool { return n.public }

// Loosen implements Value. It makes room between all the pool's values.
func (n *Number) Loosen() bool {
	const room = 256 // enough to meet a hash partition of modulus 64 nearly always
	changed := !n.public && n.pool.stretch == 1
	if changed {
		n.pool.stretch = room
	}
	return changed
}

// Vary implements Value.
func (n *Number) Vary() {
	room := least(sub(n.knot.limit, n.knot.out), big.NewInt(1000)).Int64()
	n.knot.shift = n.pool.random.Int64N(room + 1)
}
