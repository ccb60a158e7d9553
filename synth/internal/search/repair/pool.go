package repair

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// pick says where a move takes a row or a code from.
type pick int

const (
	anyRow       pick = iota
	neighbour         // a row close to the move's first
	besideFellow      // a row close to one that has the same code as the first
	member            // a row that passes all the occurrence's factors
	nearMember        // a row that fails only the move's dimension
	passingRow        // a row that passes the move's dimension
	contributor       // a row that adds to the count
	crowdedRow        // a row that shares its group
	lonelyRow         // a row in one of the groups that are too many, or that nearly pass or fail a test
	unblocked         // a member that the obstacle does not count
	twinRow           // a member whose code another member has too
	anyCode
	passingCode
	unusedCode // a passing code that no member has
	heavyCode  // a passing code, as likely as it is weighty
	nearbyCode
	recentRow    // the code of a row shortly before the first, in a table that refers to itself
	adjacentCode // a code that a neighbour might have, in a column that is in physical order
)

// stepsPerItem bounds the search for a pool whose rows are costly to tell. It ends with a block of rows, or within one after stepsPerFill.
const stepsPerItem, stepsPerFill = 100, 4_000_000

// largestPool bounds the rows that are drawn at once.
const largestPool = 1 << 18

type poolKey struct {
	occurrence *livecount.Occurrence
	pick       pick
	dim        *table.Dim
	obstacle   *livecount.Tally
}

// pool is a sample of the rows, or the codes, of one pick. It goes stale as rows change, and is drawn anew.
type pool struct {
	poolKey
	items []int32
	want  int
	// uses and effort keep the cost of drawing anew in proportion to the use that a pool gets.
	uses, effort int64
	drawnAt      int64
	last         int
}

func (s *search) poolOf(o *livecount.Occurrence, kind pick, dim *table.Dim) *pool {
	if kind == anyRow || kind == neighbour || kind == besideFellow || kind == anyCode || kind == nearbyCode || kind == adjacentCode {
		return nil
	}
	if kind != nearMember && kind != passingRow && kind != twinRow && kind < anyCode {
		dim = nil
	}
	key := poolKey{occurrence: o, pick: kind, dim: dim}
	if kind == unblocked {
		key.obstacle = s.obstacle(o.Tally)
	}
	if s.pools[key] == nil {
		s.pools[key] = &pool{poolKey: key, want: firstDraw(s.state.Table.Rows), drawnAt: -1}
	}
	return s.pools[key]
}

// firstDraw returns the size of a new pool. Most are hardly used, and in a large table costly to draw.
// The others double each time that they are drawn anew.
func firstDraw(rows int) int {
	if rows > 100_000 {
		return 200
	}
	return 1000
}

// draw returns an item of the pool, or -1.
func (s *search) draw(p *pool) int32 {
	p.uses++
	worn := len(p.items) < p.want/8 || p.uses > 2*int64(len(p.items))
	if p.drawnAt < 0 || worn && p.uses > p.effort/64 && p.wears() && (p.drawnAt < s.accepted || len(p.items) >= p.want) {
		s.fill(p)
	}
	if len(p.items) == 0 {
		return -1
	}
	if p.last--; !s.streak() || p.last < 0 || p.last >= len(p.items) {
		p.last = s.random.IntN(len(p.items))
	}
	return p.items[p.last]
}

// streak says whether to take the row next to the last. Rows at random miss the processor's
// cache, so streaks are much faster, but with few changes they would gather on a few pages.
func (s *search) streak() bool { return s.bulk && s.random.Uint32()%16 != 0 }

// wears reports whether a change can make an item unfit.
func (p *pool) wears() bool { return p.pick < anyCode || p.pick == unusedCode }

// spend removes the item last drawn, which a change has used up.
func (p *pool) spend() {
	if p != nil && p.wears() && p.last < len(p.items) {
		p.items[p.last] = p.items[len(p.items)-1]
		p.items = p.items[:len(p.items)-1]
	}
}

func (s *search) fill(p *pool) {
	if p.drawnAt >= 0 {
		p.want = min(2*p.want, largestPool)
	}
	p.items, p.uses, p.effort, p.drawnAt = p.items[:0], 0, 0, s.accepted
	own := p.occurrence.Factor(p.dim)
	if p.pick == twinRow || p.pick == unusedCode {
		s.fillByMembers(p, own)
		return
	} else if p.pick > anyCode {
		p.items = codesOf(own, p.pick == heavyCode)
		return
	}
	factors := p.occurrence.Factors
	switch p.pick {
	case nearMember:
		factors = slices.DeleteFunc(slices.Clone(factors), func(f *livecount.Factor) bool { return f == own })
	case passingRow:
		factors = []*livecount.Factor{own}
	}
	// Blocks are small, so that the changes do not gather in a few places of the heap.
	const blockRows = 64
	rows, filter, wanted := s.state.Table.Rows, livecount.NewFilter(factors), s.test(p, own)
	blocks := (rows + blockRows - 1) / blockRows
	stride := coprime(blocks)
	steps := s.state.Steps()
	for i, block := 0, s.random.IntN(blocks); i < blocks && len(p.items) < p.want; i, block = i+1, (block+stride)%blocks {
		s.rows = filter.Passing(s.rows, block*blockRows, min((block+1)*blockRows, rows))
		for _, row := range s.rows {
			if wanted(row) {
				p.items = append(p.items, row)
			}
			if s.state.Steps()-steps > max(stepsPerFill, stepsPerItem*int64(p.want)) {
				break
			}
		}
		if p.effort += blockRows; s.state.Steps()-steps > stepsPerItem*int64(p.want) {
			break
		}
	}
	p.effort += s.state.Steps() - steps
}

// fillByMembers finds the spare rows and the codes that lack one. Where nearly each parent must have a child, chance seldom pairs the two.
func (s *search) fillByMembers(p *pool, own *livecount.Factor) {
	rows, members := s.state.Table.Rows, make([]bool, p.dim.Size())
	twins, filter := evenSample{items: p.items, most: 2 * largestPool}, livecount.NewFilter(p.occurrence.Factors)
	for from := 0; from < rows; from += livecount.BlockRows {
		s.rows = filter.Passing(s.rows, from, min(from+livecount.BlockRows, rows))
		for _, row := range s.rows {
			code := p.dim.Codes.Get(row)
			if members[code] && p.pick == twinRow {
				twins.add(row)
			}
			members[code] = true
		}
	}
	p.items = twins.items
	for code := int32(1); int(code) < len(members) && p.pick == unusedCode; code++ {
		if !members[code] && (own == nil || own.Weights[own.Classes.Of.Get(code)] != 0) {
			p.items = append(p.items, code)
		}
	}
	p.effort, s.proposals = int64(rows+len(members)), s.proposals+int64(rows+len(members))/(8*proposalEffort)
}

// codesOf lists the codes that pass a factor. Weighted, it lists as many, each as often as its weight says.
func codesOf(f *livecount.Factor, weighted bool) (codes []int32) {
	weight := func(code int32) float64 { return f.Weights[f.Classes.Of.Get(code)] }
	sum := 0.0
	for code := range int32(f.Classes.Dim.Size()) {
		if weight(code) != 0 {
			codes, sum = append(codes, code), sum+weight(code)
		}
	}
	if !weighted {
		return codes
	}
	var heavy []int32
	due := 0.5
	for _, code := range codes {
		for due += weight(code) / sum * float64(len(codes)); due >= 1; due-- {
			heavy = append(heavy, code)
		}
	}
	return heavy
}

// coprime returns a stride that visits each of n blocks once, and spreads any run of visits over all of them.
func coprime(n int) int {
	for stride := int(float64(n)/math.Phi) + 1; ; stride++ {
		a, b := stride, n
		for b != 0 {
			a, b = b, a%b
		}
		if a == 1 {
			return stride
		}
	}
}

// test returns what a row must meet, beyond the factors, to be in the pool.
func (s *search) test(p *pool, own *livecount.Factor) func(row int32) bool {
	least, most := int32(0), int32(math.MaxInt32)
	switch tally := p.occurrence.Tally; p.pick {
	case member, passingRow:
		return func(int32) bool { return true }
	case nearMember:
		return func(row int32) bool { return own.Weight(row) == 0 }
	case unblocked:
		return func(row int32) bool {
			return !slices.ContainsFunc(p.obstacle.Occurrences, func(o *livecount.Occurrence) bool {
				value, _ := s.state.Inspect(o, row)
				return o.Weight(row) != 0 && value > 0
			})
		}
	case crowdedRow:
		least = 2
	case lonelyRow:
		if tally.Measure == view.Passing {
			most = 1
		} else if tally.Measure == view.Placed { // the group's last row counts if there are too many, and else not
			return func(row int32) bool {
				value, group := s.state.Inspect(p.occurrence, row)
				return value > 0 && (float64(group) >= tally.Places.First && float64(group) <= tally.Places.Last) == (tally.Miss() > 0)
			}
		} else if sizes := tally.GroupSizes(); len(sizes) > 0 {
			most = sizes[min(max(int(tally.Miss()), 1), len(sizes))-1]
		}
	}
	return func(row int32) bool {
		value, group := s.state.Inspect(p.occurrence, row)
		return value > 0 && group >= least && group <= most
	}
}
