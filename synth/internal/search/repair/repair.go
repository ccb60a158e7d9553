// Package repair meets the counts that allocation cannot, by local search.
//
// It works on the missed count that promises most for the effort, and proposes small changes
// to rows that bear on it. A change is kept if it brings that count nearer and lowers the
// cost of all misses. It starts with swaps of one dimension
// between two rows, which leave every distribution as it is, and goes on to
// bolder changes only when those stop working. All limits are in steps, so a
// seed always gives the same rows.
package repair

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// The limits of the search, set by trial on the benchmarks. Effort is counted in rows visited.
const (
	rounds = 30
	// proposalEffort is what a proposal costs apart from the rows that it visits.
	proposalEffort = 32
	// bulkRows is the number of changes from which speed matters most.
	bulkRows = 10_000
	// stagedRows is the size from which a table cannot afford to keep up its counts of groups through the first changes.
	stagedRows = 500_000
)

type search struct {
	Limits
	state    *livecount.State
	random   *rand.Rand
	log      *slog.Logger
	pursuits []*pursuit
	pools    map[poolKey]*pool
	changes  []livecount.Change
	rows     []int32
	// accepted counts the changes made, so that pools can tell when they are stale.
	accepted  int64
	proposals int64
	// crowds holds the rows of each code, for the dimensions that gentleness has needed them for.
	crowds map[*table.Dim][]int32
	// sorted holds the codes in the order of some values.
	sorted map[*float64][]uint32
	// end is the effort at which the search stops.
	end int64
	// bulk is set while very many rows have to change, and cursor is the last row taken at random.
	bulk   bool
	cursor int32
}

// Limits bound one run.
type Limits struct {
	// Effort is what the counts of plans may take. Keys and CHECKs get what they need.
	Effort int64
	// Record is that of the table's earlier runs, if there may be several.
	Record Record
	// Gentle keeps a join from making any value much commoner than the statistics allow.
	Gentle bool
	// Again is set if the table has been searched before.
	Again bool
}

// Run counts a placed table, and changes its rows until the counts hold or the search is spent. It returns the effort taken.
func Run(ctx context.Context, state *livecount.State, random *rand.Rand, log *slog.Logger, limits Limits) (int64, error) {
	s := &search{Limits: limits, state: state, random: random, log: log, sorted: map[*float64][]uint32{}, crowds: map[*table.Dim][]int32{}, pools: map[poolKey]*pool{}}
	for _, tally := range state.Tallies {
		s.pursuits = append(s.pursuits, &pursuit{search: s, tally: tally})
	}
	s.end = s.effort() + limits.Effort/3
	s.keepRules(ctx)
	// Large misses are mended first, while each change has only the cheaper counts to keep up.
	for _, stage := range []struct {
		counted func(*livecount.Tally) bool
		rows    int
		least   float64
	}{
		{(*livecount.Tally).Cheap, stagedRows, bulkRows},
		{(*livecount.Tally).Direct, stagedRows / 2, bulkRows / 10},
	} {
		if !limits.Again && state.Table.Rows > stage.rows {
			s.start(func(tally *livecount.Tally) bool { return tally.Firmness == view.Hard || stage.counted(tally) })
			s.round(ctx, stage.least)
		}
		s.end += limits.Effort / 3
	}
	// Counts over very large groups join in last, since they would make every change slow.
	dear := slices.DeleteFunc(slices.Clone(state.Tallies), func(tally *livecount.Tally) bool { return !state.Dear(tally) })
	light := func(tally *livecount.Tally) bool { return !slices.Contains(dear, tally) }
	s.start(light)
	if s.rounds(ctx); len(dear) > 0 {
		s.joinDear(ctx, light)
	}
	for _, p := range s.pursuits {
		if p.conclude(); p.spent > 0 {
			log.Debug("repaired", "miss", p.firstMiss, "left", p.tally.Miss(), "effort", p.spent, "aim", p.tally.AimLow, "count", p.tally.Constraint)
		}
	}
	return s.effort(), cmp.Or(ctx.Err(), state.Err())
}

// joinDear adds the costly counts to the search. What their ties undo is mended first, while they rest.
func (s *search) joinDear(ctx context.Context, light func(*livecount.Tally) bool) {
	all, before := func(*livecount.Tally) bool { return true }, s.effort()
	s.state.Start(all)
	tied := s.makeTies(light)
	if s.end += s.effort() - before; tied {
		s.state.Rest(func(tally *livecount.Tally) bool { return !light(tally) })
		s.start(light)
		s.end = s.effort() + s.Effort/2
		s.rounds(ctx)
	}
	s.end += s.Effort / 3
	s.start(all)
	s.rounds(ctx)
}

// keepRules mends keys and CHECKs before any costly count is begun, since a change that is dear to measure is refused.
func (s *search) keepRules(ctx context.Context) {
	before := s.effort()
	s.state.Start(func(tally *livecount.Tally) bool { return tally.Firmness == view.Hard })
	broken := slices.DeleteFunc(slices.Clone(s.pursuits), func(p *pursuit) bool { return p.tally.Miss() == 0 })
	if len(broken) > 0 {
		s.state.Start((*livecount.Tally).Cheap)
		s.pursue(ctx, broken)
	}
	s.end += s.effort() - before
}

// start begins some counts, and makes the ties that they call for. Counting takes nothing from the search's effort.
func (s *search) start(chosen func(*livecount.Tally) bool) {
	before := s.effort()
	s.state.Start(chosen)
	for _, p := range s.pursuits {
		if !p.grafted && chosen(p.tally) && !s.Again {
			p.grafted = true
			p.graft(chosen)
		}
	}
	s.makeTies(chosen)
	s.state.Start(chosen)
	s.end += s.effort() - before
}

func (s *search) rounds(ctx context.Context) {
	for accepted, round := int64(-1), 0; ctx.Err() == nil && s.accepted != accepted && round < rounds; round++ {
		accepted = s.accepted
		s.round(ctx, 1)
	}
}

// round works on the counts for which at least that many rows have to change, until none is worth more effort.
func (s *search) round(ctx context.Context, least float64) {
	var chosen []*pursuit
	for _, p := range s.pursuits {
		if p.reconsider(); least <= 1 || p.work() >= least {
			chosen = append(chosen, p)
		}
	}
	s.pursue(ctx, chosen)
}

func (s *search) pursue(ctx context.Context, chosen []*pursuit) {
	for ctx.Err() == nil && s.state.Table.Rows > 0 {
		best := next(chosen)
		if best == nil {
			break
		}
		best.advance()
	}
	s.state.Refresh()
}

// obstacle returns the other count of this table that has most been in a count's way, or nil.
// One met in an earlier table may be in the hands of another goroutine by now.
func (s *search) obstacle(tally *livecount.Tally) *livecount.Tally {
	if tally.Obstacle == tally || !s.state.Counts(tally.Obstacle) {
		return nil
	}
	return tally.Obstacle
}

func (s *search) effort() int64 { return s.state.Steps() + proposalEffort*s.proposals }
