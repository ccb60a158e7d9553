package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Tally is a constraint's running count. It lasts across the tables that its terms belong to.
type Tally struct {
	*view.Constraint
	Count float64
	// AimLow and AimHigh bound the count that the current table should bring it to.
	AimLow, AimHigh float64
	// Err is set when the count cannot be worked out.
	Err error
	// SharesKeys marks a count whose keys other slices may have too, so that it cannot be assumed.
	SharesKeys bool
	// Obstacle is the constraint that most often stood in the way of this one.
	Obstacle *Tally
	// Occurrences lists where the current table appears in it.
	Occurrences []*Occurrence
	Suppliers   []*Supplier
	// CountingSteps is what it took to compile and count it, and rowSteps the part that a recount takes again.
	CountingSteps, rowSteps int64

	terms   []*term
	assumed *assumption
	// inherited is the part of the count that earlier tables gave.
	inherited             float64
	inheritsKeys, counted bool
	price                 float64
	votes                 int // for Obstacle, as in Boyer and Moore's majority vote
	bits                  bitset
	keys                  *counter
	places                view.Places
	totals                *groupTotals
	// spread grows as the groups come nearer to a better count. For a distinct count it is the sum of
	// their squared sizes, which grows as small groups drain into large ones.
	spread float64

	touched                   bool
	countBefore, spreadBefore float64
}

// NewTally starts a count at zero.
func NewTally(c *view.Constraint) *Tally {
	t := &Tally{Constraint: c, AimLow: c.Low, AimHigh: c.High, price: c.Weight(), places: c.CountedPlaces()}
	t.forgetGroups()
	return t
}

func (t *Tally) forgetGroups() {
	if t.spread = 0; t.Measure == view.Passing {
		t.totals = newGroupTotals(t.Having)
	} else if t.Measure != view.Rows {
		t.keys = newCounter(0)
	}
}

// Miss returns how far the count is above (positive) or below (negative) its aim, or 0 if it is not being counted.
func (t *Tally) Miss() float64 {
	if t.Err != nil || !t.counted {
		return 0
	}
	return view.Miss(t.Count, t.AimLow, t.AimHigh)
}

// Cheap reports whether a row's part in the count can be told from that row and its parents alone.
func (t *Tally) Cheap() bool { return t.Measure == view.Rows && t.Direct() }

// Direct reports whether a row bears on the count through no other row of its table.
func (t *Tally) Direct() bool {
	return !slices.ContainsFunc(t.Occurrences, func(o *Occurrence) bool { return !o.term.direct })
}

// Cost returns the weighted loss of the count's miss.
func (t *Tally) Cost() float64 {
	if t.Miss() == 0 {
		return 0
	}
	return t.CostAt(t.Count)
}

// CostAt returns what it would be at another count.
func (t *Tally) CostAt(count float64) float64 { return t.price * t.Loss(count, t.AimLow, t.AimHigh) }

// Severity returns the logarithm of the ratio by which a plan would show the count to be off.
func (t *Tally) Severity() float64 {
	if t.Miss() == 0 {
		return 0
	}
	return t.Distance(t.Count, t.AimLow, t.AimHigh) + t.Cliff(t.Miss())
}

// Outrank raises the count's weight, if what stands in its way is a count over more tables, which has other ways to be met.
func (t *Tally) Outrank(obstacle *Tally) bool {
	const step, most = 8, 100
	if obstacle == nil || t.Firmness != view.Observed || obstacle.Firmness != view.Observed || obstacle.Weight() >= t.Weight() || t.price > most*t.Weight() {
		return false
	}
	t.price *= step
	return true
}

// Twin returns a tally with the same aim and weight, to count anew from another table's side.
func (t *Tally) Twin() *Tally {
	twin := NewTally(t.Constraint)
	twin.AimLow, twin.AimHigh, twin.price = t.AimLow, t.AimHigh, t.price
	return twin
}

// gain returns how much the change under trial lowers the cost, and whether it brings groups nearer to a better count.
func (t *Tally) gain() (saved, drained float64) {
	if t.Measure == view.Distinct && t.countBefore > t.AimHigh && t.spread != t.spreadBefore {
		drained = math.Copysign(1, t.spread-t.spreadBefore)
	}
	const leastNearer = 1e-4
	if nearer := t.spread - t.spreadBefore; t.Measure == view.Passing && math.Abs(nearer) > leastNearer && view.Miss(t.countBefore, t.AimLow, t.AimHigh) != 0 {
		drained = math.Copysign(1, nearer)
	}
	if t.Count == t.countBefore {
		return 0, drained
	}
	return t.CostAt(t.countBefore) - t.CostAt(t.Count), drained
}

func (t *Tally) addKey(key uint64, sign int32) {
	before := t.keys.add(key, sign)
	t.spread += float64(2*int64(before)*int64(sign) + 1)
	// A count can dip below zero within a trial, where what comes and what goes are met in any order.
	if place := float64(max(before, before+sign)); place >= t.places.First && place <= t.places.Last {
		t.Count += float64(sign)
	}
}

func (t *Tally) blockedBy(other *Tally) {
	switch {
	case t.Obstacle == other:
		t.votes++
	case t.votes == 0:
		t.Obstacle = other
	default:
		t.votes--
	}
}

// GroupSizes returns the sizes of a distinct count's groups, smallest first.
func (t *Tally) GroupSizes() []int32 {
	var sizes []int32
	for _, size := range t.keys.counts {
		if size > 0 {
			sizes = append(sizes, size)
		}
	}
	slices.Sort(sizes)
	return sizes
}

// Release frees what counting the current table needed. The keys go too if no later table can have them.
func (t *Tally) Release(keys bool) {
	t.Occurrences, t.Suppliers, t.terms, t.bits, t.assumed = nil, nil, nil, nil, nil
	if keys {
		t.forgetGroups()
	}
}

// bitset has a bit for each occurrence, or for each code.
type bitset []uint64

func (b bitset) set(i int)      { b[i/64] |= 1 << (i % 64) }
func (b bitset) has(i int) bool { return b[i/64]&(1<<(i%64)) != 0 }
func (b bitset) clear(i int)    { b[i/64] &^= 1 << (i % 64) }

func (b bitset) meets(other bitset) bool {
	for i, word := range b {
		if word&other[i] != 0 {
			return true
		}
	}
	return false
}
