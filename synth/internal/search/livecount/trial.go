package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// A change that makes a trial visit too many rows is refused. Most trials get little,
// so that a few huge groups do not take all the effort.
const (
	stepsPerTrial        = 2_000_000
	stepsPerCheapTrial   = 2000
	stepsPerHelpfulTrial = 30_000
	dearTrialEvery       = 16
	// hopeless is how many times its gain a change may lose before the remaining counts are not asked.
	hopeless = 4
)

// Change gives one row another code.
type Change struct {
	Row  int32
	Dim  *table.Dim
	Code uint32
}

// trial holds what is needed to take a change back.
type trial struct {
	unlimited  bool
	efficiency float64
	number     int64
	rows       []int32
	touched    []*Tally
	pending    []*term
	keys       []metKey
	// groups lists those of a Having that were changed, and records holds what each was before.
	groups  []metKey
	records []float64

	affected, scope, mask bitset
}

type metKey struct {
	tally *Tally
	in    *counter
	key   uint64
	sign  int32
}

// Try makes the changes if they bring the focus nearer to its aim and lower the cost of all misses.
// If it does, the changes then hold the former codes.
// With sideways, changes that leave the cost as it is are made too.
func (s *State) Try(changes []Change, focus *Tally, sideways bool) bool {
	t := &s.trial
	better := func(saved, drained float64) bool { return saved > leastGain || saved == 0 && (drained > 0 || sideways) }
	s.begin(changes)
	// Most proposals do nothing for the focus, so the other counts are only looked at afterwards.
	helps := s.measure(changes, func(i int) uint64 { return focus.bits[i] }) && better(s.gain())
	own, _ := s.gain()
	if helps {
		s.countAssumed(changes)
	}
	// The rules and the usual obstacle refuse most of the rest.
	first := func(i int) uint64 {
		if s.Counts(focus.Obstacle) {
			return s.rules[i] | focus.Obstacle.bits[i]
		}
		return s.rules[i]
	}
	accept := helps && s.measure(changes, func(i int) uint64 { return first(i) &^ focus.bits[i] })
	if saved, _ := s.gain(); saved < -hopeless*own {
		accept = false
	}
	accept = accept && s.measure(changes, func(i int) uint64 { return ^first(i) &^ focus.bits[i] })
	// A miss may pass to another count, which perhaps has a way out.
	if saved, drained := s.gain(); !better(saved, drained) && (focus.Firmness == view.Hard || !better(saved+own/1e9, drained)) {
		accept = false
	}
	if saved, _ := s.gain(); accept {
		t.efficiency = 1
		if saved < own {
			t.efficiency = max(saved/own, 0.01)
		}
	}
	if helps && !accept && len(t.touched) > 0 {
		focus.blockedBy(slices.MinFunc(t.touched, func(a, b *Tally) int {
			x, _ := a.gain()
			y, _ := b.gain()
			return int(math.Copysign(1, x-y))
		}))
	}
	s.conclude(changes, accept)
	return accept
}

// Efficiency returns the share of the focus's gain that the last change made did not take from other counts.
func (s *State) Efficiency() float64 { return s.trial.efficiency }

func (s *State) begin(changes []Change) {
	t := &s.trial
	t.number++
	clear(t.affected)
	t.rows = t.rows[:0]
	for _, change := range changes {
		for i, word := range s.readers[change.Dim] {
			t.affected[i] |= word
		}
		if !slices.Contains(t.rows, change.Row) {
			t.rows = append(t.rows, change.Row)
		}
	}
}

func (s *State) conclude(changes []Change, accept bool) {
	if s.finish(accept); accept {
		s.exchange(changes, true)
		s.version++
		for _, change := range changes {
			s.changed[change.Dim] = s.version
		}
	}
}

// leastGain is above the rounding noise of a cost, and below the worth of one row in ten million.
const leastGain = 1e-18

func (s *State) gain() (saved, drained float64) {
	for _, tally := range s.trial.touched {
		x, y := tally.gain()
		saved, drained = saved+x, drained+y
	}
	return saved, drained
}

// measure adds the changes' effect to some of the affected tallies, and leaves the rows as they were.
// It reports whether it could.
func (s *State) measure(changes []Change, chosen func(word int) uint64) bool {
	t := &s.trial
	for i := range t.scope {
		t.scope[i] = t.affected[i] & s.live[i] & chosen(i)
	}
	if !t.scope.meets(t.scope) {
		return true
	}
	indexed := t.scope.meets(s.indirect)
	s.inTrial, s.limit = true, s.steps+stepsPerCheapTrial
	if t.unlimited {
		s.limit = math.MaxInt64
	} else if t.number%dearTrialEvery == 0 {
		s.limit = s.steps + stepsPerTrial
	} else if len(t.touched) > 0 { // it has helped its focus, which few do
		s.limit = s.steps + stepsPerHelpfulTrial
	}
	s.steps++
	s.visitRows(-1)
	s.exchange(changes, indexed)
	s.visitRows(1)
	s.visitPending(1)
	s.exchange(changes, indexed)
	s.visitPending(-1)
	for _, term := range t.pending {
		term.pending = term.pending[:0]
	}
	t.pending = t.pending[:0]
	return s.steps <= s.limit
}

// visitRows counts the changed rows in direct terms, and notes the anchors that they bear on in the others.
func (s *State) visitRows(sign int32) {
	for _, row := range s.trial.rows {
		s.eachBit(row, s.trial.scope, func(o *Occurrence) {
			if o.term.direct {
				s.add(o.term, row, sign)
				return
			}
			noted := len(o.term.pending) > 0
			if o.reachFrom(row); !noted && len(o.term.pending) > 0 {
				s.trial.pending = append(s.trial.pending, o.term)
			}
		})
	}
}

func (o *Occurrence) reachFrom(row int32) {
	if o.reach == nil {
		o.term.pending = append(o.term.pending, row)
		return
	}
	*o.row = row
	o.reach()
}

func (s *State) visitPending(sign int32) {
	for _, t := range s.trial.pending {
		slices.Sort(t.pending)
		t.pending = slices.Compact(t.pending)
		for _, row := range t.pending {
			s.steps++
			s.add(t, row, sign)
		}
	}
}

func (s *State) add(t *term, row, sign int32) {
	tally := t.tally
	if !tally.touched {
		tally.touched, tally.countBefore, tally.spreadBefore = true, tally.Count, tally.spread
		s.trial.touched = append(s.trial.touched, tally)
	}
	s.sign = sign
	if value := t.value(row); tally.Measure == view.Rows {
		tally.Count += float64(sign) * value
	}
}

// meet is called for each key of a distinct count.
func (s *State) meet(tally *Tally, key uint64) {
	if s.sign == 0 {
		s.smallestGroup = min(s.smallestGroup, tally.keys.counts[tally.keys.slot(key)])
		return
	}
	if tally.addKey(key, s.sign); s.inTrial {
		s.trial.keys = append(s.trial.keys, metKey{tally, tally.keys, key, s.sign})
	}
}

// exchange trades each change's code for the row's, so a second call undoes the first.
func (s *State) exchange(changes []Change, indexed bool) {
	s.epoch++
	for i := range changes {
		change := &changes[i]
		var indexes []*index
		if indexed {
			indexes = s.byDim[change.Dim]
		}
		for _, x := range indexes {
			if x.head != nil {
				x.unlink(change.Row)
			}
		}
		old := change.Dim.Codes.Get(change.Row)
		change.Dim.Codes.Set(change.Row, change.Code)
		change.Code = old
		for _, x := range indexes {
			if x.head != nil {
				x.link(change.Row)
			}
		}
	}
}

func (s *State) finish(accept bool) {
	t := &s.trial
	if !accept {
		for _, met := range t.keys {
			met.in.add(met.key, -met.sign)
		}
		t.restoreGroups()
	}
	for _, tally := range t.touched {
		if tally.touched = false; !accept {
			tally.Count, tally.spread = tally.countBefore, tally.spreadBefore
		}
	}
	s.inTrial, t.keys, t.touched = false, t.keys[:0], t.touched[:0]
	t.groups, t.records = t.groups[:0], t.records[:0]
}

// Inspect returns what the anchors that a row bears on add to the count, and the size of the smallest group among them.
func (s *State) Inspect(o *Occurrence, row int32) (value float64, smallestGroup int32) {
	return s.inspect(o, row, stepsPerTrial)
}

func (s *State) inspect(o *Occurrence, row int32, steps int64) (value float64, smallestGroup int32) {
	s.sign, s.smallestGroup, s.limit = 0, math.MaxInt32, s.steps+steps
	o.reachFrom(row)
	for _, anchor := range o.term.pending {
		value += o.term.value(anchor)
	}
	o.term.pending = o.term.pending[:0]
	return value, s.smallestGroup
}

// dearReach is the mean number of anchors that a row may bear on, if its count is to be kept up through every change.
const dearReach = 500

// Dear reports whether a row bears on the count through so many others that most trials would be given up.
func (s *State) Dear(tally *Tally) bool {
	const samples = 16
	reached, tried := 0, 0
	for _, o := range tally.Occurrences {
		for i, found := 0, 0; o.reach != nil && i < 64*samples && found < samples && s.Table.Rows > 0; i++ {
			if row := int32(table.Mix(uint64(i)) % uint64(s.Table.Rows)); o.Weight(row) != 0 {
				s.limit = s.steps + 20*dearReach
				o.reachFrom(row)
				reached, tried, found, o.term.pending = reached+len(o.term.pending), tried+1, found+1, o.term.pending[:0]
			}
		}
	}
	return tally.Firmness != view.Hard && reached > dearReach*tried
}
