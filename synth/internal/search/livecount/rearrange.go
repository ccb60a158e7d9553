package livecount

import (
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// Rearrange lets change give any rows other codes in those dimensions. The counts that read them rest until Start takes them up again.
// Until any other change is made, undo brings back the codes, and those counts without counting them.
func (s *State) Rearrange(dims []*table.Dim, change func()) (undo func()) {
	var restores []func()
	for _, tally := range s.Tallies {
		if tally.counted && tally.Err == nil && !tally.inheritsKeys && s.readsAny(tally, dims) {
			restores = append(restores, s.setAside(tally))
		}
	}
	former := make([]table.Codes, len(dims))
	for i, dim := range dims {
		former[i] = dim.Codes.Clone()
	}
	s.recode(dims, change)
	return func() {
		s.recode(dims, func() {
			for i, dim := range dims {
				dim.Codes.CopyFrom(former[i])
			}
		})
		for _, restore := range restores {
			restore()
		}
	}
}

func (s *State) recode(dims []*table.Dim, change func()) {
	s.Rest(func(tally *Tally) bool { return s.readsAny(tally, dims) })
	change()
	s.epoch, s.version = s.epoch+1, s.version+1
	for _, dim := range dims {
		s.steps += int64(s.Table.Rows) / rowsPerStep
		for _, x := range s.byDim[dim] {
			x.head = nil
		}
	}
}

// setAside returns what makes a count live again as it is now. Resting leaves its groups whole, since it makes new ones.
func (s *State) setAside(tally *Tally) (restore func()) {
	former, snapshots, refreshed := *tally, map[*snapshot]snapshot{}, make([]int64, len(tally.terms))
	for i, t := range tally.terms {
		refreshed[i] = t.refreshed
		for _, held := range t.snapshots {
			kept := *held
			kept.byKey = maps.Clone(held.byKey)
			snapshots[held] = kept
		}
	}
	return func() {
		*tally = former
		for i, t := range tally.terms {
			t.refreshed = refreshed[i]
		}
		for held, kept := range snapshots {
			*held = kept
		}
		for _, o := range tally.Occurrences {
			s.live.set(o.bit)
		}
	}
}

// Rest stops keeping up the chosen counts, until Start takes them up again.
func (s *State) Rest(chosen func(*Tally) bool) {
	for _, tally := range s.Tallies {
		if chosen(tally) {
			s.rest(tally)
		}
	}
}

// Counted reports whether the count is being kept up.
func (t *Tally) Counted() bool { return t.counted }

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
