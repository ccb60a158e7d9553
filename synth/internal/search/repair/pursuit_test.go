package repair

import (
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

func TestACountStallsOnlyWhenItsMissStandsStill(t *testing.T) {
	problem := searchtest.New(1, 1)
	scene := problem.Scene(t, problem.Constraints)
	scene.Place()
	scene.Start(func(*livecount.Tally) bool { return true })
	p := &pursuit{search: &search{state: scene.State}, tally: scene.Tallies[0]}
	for i, window := range []struct {
		millions int64
		miss     float64
		stalled  bool
	}{
		{1, 1000, false},
		{3, 990, false},
		{2, 980, true},
		{4, 900, false},
		{9, 900, false}, // it took ten million steps to get here
		{2, 900, true},
		{1, 2000, false}, // another count has set it back
	} {
		began := p.effort()
		p.proposals += window.millions * 1_000_000 / proposalEffort
		p.tally.Count = p.tally.AimHigh + window.miss
		if p.account(began); p.stalled() != window.stalled {
			t.Errorf("after window %d, stalled is %t", i+1, p.stalled())
		}
	}
}
