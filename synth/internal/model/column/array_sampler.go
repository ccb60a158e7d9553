package column

import (
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// arraySampler draws arrays for a bucket. An array's head comes from the bucket's bounds, which keeps it inside.
// Its tail has the length of a bound's, and elements drawn by how often the statistics still want to see them.
type arraySampler struct {
	family  *arrays
	invents bool
	seed    uint64
	// known holds, in order, the elements that the statistics mention, and made-up rare ones.
	known []point
	// wanted is the share of the invented arrays that should hold each common element.
	wanted map[key]float64
	// length is their mean length, or 0 if unknown.
	length float64
	// sets is true if no sampled array has an element twice, and sorted if each ascends.
	sets, sorted bool
}

// maxRareElements bounds the elements that are made up.
const maxRareElements = 20_000

func newArraySampler(f *arrays, e evidence, invents bool) *arraySampler {
	s := &arraySampler{family: f, invents: invents, seed: e.seed, wanted: map[key]float64{}, sets: true, sorted: len(e.samples) > 0}
	slot := e.stats().Slot(catalog.CommonElements)
	for i, text := range slot.Values[:min(len(slot.Values), len(slot.Numbers))] {
		if p, ok := f.elements.parse(text); ok {
			s.known, s.wanted[p.key] = append(s.known, p), float64(slot.Numbers[i])
		}
	}
	var rare []point
	members, different := 1.0, 1.0
	for _, text := range e.samples {
		elements, _ := f.split(text)
		points := presentPoints(elements)
		s.sorted = s.sorted && slices.IsSortedFunc(points, comparePoints)
		distinct := sortPoints(slices.Clone(points))
		members, different = members+float64(len(elements)), different+float64(len(distinct))
		s.sets = s.sets && len(distinct) == len(points)
		rare = append(rare, slices.DeleteFunc(distinct, func(p point) bool { _, common := s.wanted[p.key]; return common })...)
	}
	if counts := e.stats().Slot(catalog.ElementCounts).Numbers; len(counts) > 0 {
		// The last number is the mean count of different elements.
		s.length = float64(counts[len(counts)-1]) * members / different
	}
	s.discountCommonArrays(e.stats())
	if len(s.known)+len(rare) == 0 {
		rare = parseAll(f.elements, f.elements.defaults(e.distinct))
	}
	rare = thin(sortPoints(rare), 200)
	if len(rare) > 1 && invents {
		need := min(2*e.distinct, maxRareElements)/int64(len(rare)) + 1
		for _, gap := range f.elements.between(rare, demand{need: need}) {
			s.known = append(s.known, parseAll(f.elements, gap.pick(need, e.seed).texts())...)
		}
	}
	s.known = sortPoints(append(s.known, rare...))
	return s
}

func presentPoints(elements []element) (points []point) {
	for _, e := range elements {
		if e.present {
			points = append(points, e.point)
		}
	}
	return points
}

// discountCommonArrays takes from each element's share, and from the length, what the common arrays supply.
func (s *arraySampler) discountCommonArrays(stats *catalog.Stats) {
	common, rest := stats.Slot(catalog.CommonValues), 1.0
	for i, text := range common.Values[:min(len(common.Values), len(common.Numbers))] {
		share := float64(common.Numbers[i] / (1 - stats.NullShare))
		elements, _ := s.family.split(text)
		for _, p := range sortPoints(presentPoints(elements)) {
			if _, ok := s.wanted[p.key]; ok {
				s.wanted[p.key] -= share
			}
		}
		rest, s.length = rest-share, s.length-share*float64(len(elements))
	}
	if s.length /= rest; !(s.length > 0 && rest > 0.01) {
		s.length = 0
	}
	for k, share := range s.wanted {
		if s.wanted[k] = 0; share > 0 && rest > 0 {
			s.wanted[k] = min(share/rest, 1)
		}
	}
}

// tuningRounds of tuningDraws each bring the elements' weights near to giving their wanted shares.
const tuningRounds, tuningDraws = 4, 4000

// pools returns up to n sorted arrays for each bucket.
func (s *arraySampler) pools(bounds []point, n int) []pointList {
	d := &arrayDrawer{arraySampler: s, random: rand.New(rand.NewPCG(s.seed, 0)), weights: make([]float64, len(s.known))}
	total, wanted, rare := 0.0, 0.0, 0.0
	for _, bound := range bounds {
		elements, _ := s.family.split(bound.text)
		d.bounds, total = append(d.bounds, elements), total+float64(len(elements))/float64(len(bounds))
	}
	for _, p := range s.known {
		if share, common := s.wanted[p.key]; common {
			wanted += share
		} else {
			rare++
		}
	}
	for i, p := range s.known {
		var common bool
		if d.weights[i], common = s.wanted[p.key]; !common {
			d.weights[i] = max(total-wanted, total/100) / rare
		}
	}
	d.accumulate()
	for round := 0; round < tuningRounds && n*len(bounds) > tuningDraws/4; round++ {
		d.tune()
	}
	pools := make([]pointList, len(bounds)-1)
	for i := range pools {
		seen := map[key]bool{}
		for tries := 0; len(pools[i]) < n && tries < 64+8*len(pools[i]); tries++ {
			if elements, ok := d.draw(i); ok {
				if p := s.family.join(elements); !seen[p.key] {
					seen[p.key], pools[i] = true, append(pools[i], p)
					d.surplus += float64(len(elements)) - s.length
				}
			}
		}
		slices.SortFunc(pools[i], comparePoints)
	}
	return pools
}

type arrayDrawer struct {
	*arraySampler
	random *rand.Rand
	bounds [][]element
	// surplus is how many more elements the arrays so far have than the mean length gives them.
	surplus float64
	// weights are the known elements', and cumulative their running sum.
	weights, cumulative []float64
}

func (d *arrayDrawer) accumulate() {
	d.cumulative = d.cumulative[:0]
	sum := 0.0
	for _, weight := range d.weights {
		sum += weight + 1e-12
		d.cumulative = append(d.cumulative, sum)
	}
}

// tune corrects the weights for what the heads, and the ban on repeats, do to the elements' shares.
func (d *arrayDrawer) tune() {
	counts, draws := map[key]float64{}, 0.0
	for i := range tuningDraws {
		if elements, ok := d.draw(i % (len(d.bounds) - 1)); ok {
			for _, p := range sortPoints(presentPoints(elements)) {
				counts[p.key]++
			}
			draws++
		}
	}
	// Adding this to both counts keeps chance from steering the rare elements.
	const damping = 20
	for i, p := range d.known {
		if share, common := d.wanted[p.key]; common {
			d.weights[i] *= (share*draws + damping) / (counts[p.key] + damping)
		}
	}
	d.accumulate()
}

// element draws one of known[from:to] by weight.
func (d *arrayDrawer) element(from, to int) element {
	start := d.cumulative[from] - d.weights[from] - 1e-12
	at := from + sort.SearchFloat64s(d.cumulative[from:to], start+d.random.Float64()*(d.cumulative[to-1]-start))
	return element{d.known[min(at, to-1)], true}
}

func compareElements(a, b element) int {
	switch {
	case a.present == b.present:
		return a.key.compare(b.key)
	case a.present:
		return -1
	}
	return 1
}

// place returns where an element is or would be among the known ones.
func (d *arrayDrawer) place(e element) int {
	return sort.Search(len(d.known), func(i int) bool { return compareElements(element{d.known[i], true}, e) >= 0 })
}

// draw returns an array, and whether it lies strictly inside the bucket.
func (d *arrayDrawer) draw(bucket int) (elements []element, inside bool) {
	if len(d.known) == 0 {
		return nil, false
	}
	low, high := d.bounds[bucket], d.bounds[bucket+1]
	length := len(d.bounds[d.random.IntN(len(d.bounds))])
	if other := len(d.bounds[d.random.IntN(len(d.bounds))]); d.length > 0 && d.surplus*float64(other-length) < -8*d.length {
		length = other
	}
	// While the array matches a bound, its next element must not pass that bound's.
	onLow, onHigh := true, true
	for at := 0; at < length || onLow; at++ {
		from, to := 0, len(d.known)
		if onLow = onLow && at < len(low); onLow {
			from = d.place(low[at])
		} else if d.sorted && at > 0 {
			from = min(d.place(elements[at-1])+1, to-1)
		}
		if onHigh && at == len(high) {
			return nil, false
		} else if onHigh {
			to = min(d.place(high[at])+1, to)
		}
		if from >= to {
			return nil, false
		}
		if d.sorted && !onHigh && length-at > 1 {
			// The elements still to come need room above this one.
			to = from + max(1, 2*(to-from)/(length-at+1))
		}
		e := d.element(from, to)
		for tries := 0; d.sets && slices.ContainsFunc(elements, func(other element) bool { return other.key == e.key }); tries++ {
			if e = d.element(from, to); tries == 16 {
				return nil, false
			}
		}
		elements = append(elements, e)
		onLow, onHigh = onLow && e.key == low[at].key, onHigh && e.key == high[at].key
	}
	return elements, slices.CompareFunc(low, elements, compareElements) < 0 && slices.CompareFunc(elements, high, compareElements) < 0
}
