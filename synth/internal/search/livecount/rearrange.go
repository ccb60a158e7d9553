package livecount

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// Rearrange lets change give any rows other codes in those dimensions. The counts that read them rest until Start takes them up again.
func (s *State) Rearrange(dims []*table.Dim, change func()) {
	for _, tally := range s.Tallies {
		if s.readsAny(tally, dims) {
			s.rest(tally)
		}
	}
	change()
	s.epoch, s.version = s.epoch+1, s.version+1
	for _, dim := range dims {
		s.steps += int64(s.Table.Rows) / rowsPerStep
		for _, x := range s.byDim[dim] {
			x.head = nil
		}
	}
}

// RecountingSteps returns what it would take to count again after such a change.
func (s *State) RecountingSteps(dims []*table.Dim) (steps int64) {
	for _, tally := range s.Tallies {
		if tally.counted && s.readsAny(tally, dims) {
			steps += tally.rowSteps
		}
	}
	return steps
}

func (s *State) readsAny(tally *Tally, dims []*table.Dim) bool {
	return slices.ContainsFunc(dims, func(dim *table.Dim) bool { return s.readers[dim].meets(tally.bits) || tally.holds(dim) })
}

// holds reports whether a held value of the count depends on the dimension.
func (t *Tally) holds(dim *table.Dim) bool {
	return slices.ContainsFunc(t.terms, func(t *term) bool {
		return slices.ContainsFunc(t.snapshots, func(held *snapshot) bool { return slices.Contains(held.reads, dim) })
	})
}

// rest takes this table's part out of a count.
func (s *State) rest(tally *Tally) {
	if tally.assumed = nil; !tally.counted || tally.Err != nil {
		return
	}
	if tally.inheritsKeys {
		s.countTerms(tally.terms, -1)
	} else {
		tally.forgetGroups()
	}
	tally.Count, tally.counted = tally.inherited, false
	for _, o := range tally.Occurrences {
		s.live.clear(o.bit)
	}
	for _, t := range tally.terms {
		for _, held := range t.snapshots {
			held.taken = held.byKey != nil
			clear(held.byKey)
		}
	}
}
