// Package livecount keeps every constraint's count up to date while one table's rows change.
//
// Tables are fitted one at a time, so all but one are fixed. A term is then a sum
// over anchor rows. Whatever in it hangs on one dimension of the changing table,
// be it a predicate or a join to five other tables, is worked out once per code and
// becomes a factor. Codes with the same factors form a class, and a class has one
// bit per occurrence. A few ANDs thus tell which terms a row can matter to, and
// only what combines dimensions is ever evaluated row by row.
package livecount

import (
	"context"
	"errors"
	"math/bits"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

var errTooCostly = errors.New("counting it would visit too many pairs of rows")

// State holds the counts to which one table's rows contribute.
type State struct {
	compiler
	Table   *table.Table
	Tallies []*Tally

	counts      map[*Tally]bool
	terms       []*term
	occurrences []*Occurrence
	classes     []*Classes
	words       int
	// live has the occurrences that are being counted, and indirect those that look at other rows of the table.
	live, indirect, rules bitset
	assumed               []*Tally
	readers               map[*table.Dim]bitset

	// sign says whether keys that are met come (1), go (-1) or are only looked at (0).
	sign int32
	// smallestGroup is the least count of the keys looked at.
	smallestGroup int32
	trial         trial
	// changed holds the version at which each dimension last changed.
	changed map[*table.Dim]int64
}

// NewState starts on a table whose dimensions are modelled but need not be placed.
func NewState(ctx context.Context, oracle *column.Oracle, tables map[*catalog.Table]*table.Table, changing *table.Table) *State {
	return &State{Table: changing, counts: map[*Tally]bool{}, changed: map[*table.Dim]int64{}, compiler: compiler{
		ctx: ctx, oracle: oracle, tables: tables, changing: changing, epoch: 1, patience: mostPatience,
		indexes: map[indexID]*index{}, byDim: map[*table.Dim][]*index{}, slots: map[[2]*float64]*[]int32{},
		constants: map[string]float64{}, memos: map[memoKey]*memo{}, results: map[string]*results[float64]{}, keyValues: map[*float64][]float64{}, boundaries: map[string]*boundary{},
		lists: map[string]*byValue{}, answers: map[*column.Function]map[uint64]float64{},
	}}
}

// Add compiles those terms of a constraint that belong to this table. A failure is left in the tally.
func (s *State) Add(tally *Tally, blocks []*view.Block) {
	var terms []*term
	var occurrences []*Occurrence
	for _, b := range blocks {
		if slices.ContainsFunc(b.Conds, s.neverHolds) && s.err == nil {
			continue // so that the other terms can be allocated
		}
		steps := s.steps
		t, found := s.compileTerm(tally, b)
		tally.Suppliers = append(tally.Suppliers, s.suppliers(b)...)
		tally.CountingSteps += s.steps - steps + int64(t.anchor.Rows)/rowsPerStep
		if s.err != nil {
			tally.Err, s.err = s.err, nil
			return
		}
		terms, occurrences = append(terms, t), append(occurrences, found...)
	}
	for _, o := range occurrences {
		o.bit = len(s.occurrences)
		s.occurrences = append(s.occurrences, o)
	}
	tally.Occurrences, tally.terms, tally.counted, tally.rowSteps = occurrences, terms, false, 0
	s.terms, s.Tallies = append(s.terms, terms...), append(s.Tallies, tally)
}

// neverHolds reports whether a condition is made of constants, and is not true.
func (s *State) neverHolds(cond *view.Expr) bool {
	constant := true
	cond.Walk(func(e *view.Expr) bool {
		constant = constant && e.Source == nil && len(e.Parts) == 0
		return constant
	})
	return constant && !(s.expr(cond, nil)() > 0)
}

// Classes returns a dimension's classes, or nil if it is in no factor.
func (s *State) Classes(dim *table.Dim) *Classes {
	for _, c := range s.classes {
		if c.Dim == dim {
			return c
		}
	}
	return nil
}

// Counts reports whether a tally is one of its own.
func (s *State) Counts(tally *Tally) bool { return s.counts[tally] }

// Steps returns the number of rows visited so far. It measures work without a clock.
func (s *State) Steps() int64 { return s.steps + s.heldSteps }

// Seal settles the classes and factors, after the last Add.
func (s *State) Seal() {
	s.words = len(s.occurrences)/64 + 1
	newSet := func() bitset { return make(bitset, s.words) }
	s.live, s.indirect, s.readers = newSet(), newSet(), map[*table.Dim]bitset{}
	s.rules, s.trial.affected, s.trial.scope, s.trial.mask = newSet(), newSet(), newSet(), newSet()
	for _, dim := range s.Table.Dims {
		s.readers[dim] = newSet()
	}
	for _, c := range s.classes {
		c.pack()
		c.inFactors = newSet()
		c.passes = slices.Repeat([]uint64{^uint64(0)}, c.Len()*s.words)
	}
	for _, tally := range s.Tallies {
		tally.bits, s.counts[tally] = newSet(), true
	}
	for _, o := range s.occurrences {
		if o.Tally.bits.set(o.bit); o.Tally.Firmness == view.Hard {
			s.rules.set(o.bit)
		}
		if !o.term.direct {
			s.indirect.set(o.bit)
		}
		for _, dim := range o.Dims {
			s.readers[dim].set(o.bit)
		}
		for _, f := range o.Factors {
			o.AtMostOne = f.settle() && o.AtMostOne
			for class, weight := range f.Weights {
				if weight == 0 {
					f.Classes.inFactors.set(o.bit)
					bitset(f.Classes.passes[class*s.words:]).clear(o.bit)
				}
			}
		}
	}
}

// Start begins to count the chosen tallies, once all dimensions are placed. It skips those that are counted already.
func (s *State) Start(chosen func(*Tally) bool) {
	var terms []*term
	for _, t := range s.terms {
		if !t.tally.counted && chosen(t.tally) {
			terms = append(terms, t)
		}
	}
	for _, t := range terms {
		t.tally.counted, t.tally.inherited, t.refreshed = true, t.tally.Count, s.version
		t.tally.inheritsKeys = t.tally.keys != nil && t.tally.keys.used > 0 || t.tally.totals != nil && len(t.tally.totals.places) > 0
		if t.tally.Measure == view.Duplicates && t.tally.keys.used == 0 && len(t.block.Conds) == 0 && t.tally.assumed == nil {
			t.tally.keys = newCounter(t.anchor.Rows) // growing it would move each key twice more
		}
	}
	for _, o := range s.occurrences {
		if o.Tally.counted && o.Tally.Err == nil {
			s.live.set(o.bit)
		}
	}
	s.countTerms(slices.DeleteFunc(terms, func(t *term) bool { return t.tally.assumed != nil }), 1)
}

// rowsPerStep is how many rows are tested against their factors for the cost of visiting one.
const rowsPerStep = 8

// countTerms adds the terms' counts over all rows to their tallies, or takes them away.
func (s *State) countTerms(terms []*term, sign int32) {
	defer s.beginPass()()
	s.sign = sign
	for _, t := range terms {
		if s.ctx.Err() != nil || t.tally.Err != nil {
			continue
		}
		began := s.Steps()
		for _, held := range t.snapshots {
			held.get() // now, and not in the middle of a trial
		}
		sum, steps := 0.0, s.steps
		done := s.eachAnchor(t, func(row int32) { sum += t.value(row) })
		if s.steps += int64(t.anchor.Rows) / rowsPerStep; !t.measured {
			t.measured, t.tally.rowSteps, t.tally.CountingSteps = true, t.tally.rowSteps+s.steps-steps, t.tally.CountingSteps+s.Steps()-began
		}
		if t.tally.Measure == view.Rows {
			t.tally.Count += float64(sign) * sum
		}
		if !done {
			t.tally.Err = errTooCostly
			for _, o := range t.tally.Occurrences {
				s.live.clear(o.bit)
			}
		}
	}
}

// eachAnchor visits the anchor rows that no factor rules out. It gives up as soon as that promises to cost too much.
func (s *State) eachAnchor(t *term, visit func(row int32)) (done bool) {
	var filter Filter
	if t.own != nil {
		filter = NewFilter(t.own.Factors)
	}
	start, allowance, rows := s.steps, s.allowance(t.block), make([]int32, 0, BlockRows)
	for from := 0; from < t.anchor.Rows; from += BlockRows {
		to := min(from+BlockRows, t.anchor.Rows)
		s.limit = start + paced(allowance, to, t.anchor.Rows)
		for _, row := range filter.Passing(rows, from, to) {
			visit(row)
		}
		if s.steps > s.limit {
			return false
		}
	}
	return true
}

// paced returns the part of an allowance that so many of all rows may take.
func paced(allowance int64, done, all int) int64 {
	const headStart = 0.1 // the first rows fill the caches, and may be the busiest
	return int64(float64(allowance) * min(1, headStart+1.5*float64(done)/float64(all)))
}

// eachBit visits the occurrences among a set to which a row may matter.
func (s *State) eachBit(row int32, among bitset, visit func(*Occurrence)) {
	mask := s.trial.mask
	copy(mask, among)
	for _, c := range s.classes {
		if !c.inFactors.meets(mask) {
			continue // which spares a read from memory that is rarely in the cache
		}
		passes := c.passes[int(c.OfRow(row))*s.words:]
		for i := range mask {
			mask[i] &= passes[i]
		}
	}
	for i, word := range mask {
		for ; word != 0; word &= word - 1 {
			visit(s.occurrences[i*64+bits.TrailingZeros64(word)])
		}
	}
}
