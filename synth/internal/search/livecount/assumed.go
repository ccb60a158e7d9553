package livecount

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// Assume tells that a key holds by construction, so that its rows need not be counted. Those that share a code
// of one of its dimensions are counted once a change comes near them.
func (s *State) Assume(key *Tally, groups *table.Dim) {
	key.assumed = &assumption{groups: groups, counted: make(bitset, groups.Size()/64+1)}
	s.assumed = append(s.assumed, key)
}

type assumption struct {
	groups  *table.Dim
	counted bitset
}

// countAssumed counts the groups that the changes take rows from or to, in the keys that they might break.
func (s *State) countAssumed(changes []Change) {
	for _, tally := range s.assumed {
		a := tally.assumed
		if a == nil || !tally.counted || !tally.bits.meets(s.trial.affected) {
			continue
		}
		for _, change := range changes {
			if s.countGroup(tally, a.groups.Codes.Get(change.Row)); change.Dim == a.groups {
				s.countGroup(tally, change.Code)
			}
		}
	}
}

func (s *State) countGroup(tally *Tally, code uint32) {
	if a := tally.assumed; !a.counted.has(int(code)) {
		a.counted.set(int(code))
		inTrial := s.inTrial
		rows, _ := s.RowsWith(nil, a.groups, code, math.MaxInt)
		s.inTrial, s.sign, s.steps = false, 1, s.steps+int64(len(rows))
		for _, row := range rows {
			tally.terms[0].value(row)
		}
		s.inTrial = inTrial
	}
}
