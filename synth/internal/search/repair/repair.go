// Package repair meets the counts that allocation cannot, by local search.
//
// It takes one missed count at a time and proposes small changes to rows that
// bear on it. A change is kept if it brings that count nearer and lowers the
// cost of all misses. It starts with swaps of one dimension
// between two rows, which leave every distribution as it is, and goes on to
// bolder changes only when those stop working. All limits are in steps, so a
// seed always gives the same rows.
package repair

import (
	"cmp"
	"context"
	"log/slog"
	"math"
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
	// The moves are judged after each window of proposals, or sooner if those are costly.
	window       = 2048
	windowEffort = 300_000
	// patience is how many windows without a kept change end a visit.
	patience = 12
	// morePatience multiplies it while a count is off by a noticeable share.
	morePatience, noticeable = 5, 0.02
	// A visit goes on while each stretch of baseEffort, and effortPerRow for each row to change, does a tenth of the work.
	baseEffort   = 10_000_000
	effortPerRow = 300
	// bulkRows is the number of changes from which speed matters most.
	bulkRows = 10_000
	// stagedRows is the size from which a table cannot afford to keep up its counts of groups through the first changes.
	stagedRows = 500_000
)

type search struct {
	state   *livecount.State
	random  *rand.Rand
	log     *slog.Logger
	budgets map[*livecount.Tally]*budget
	pools   map[poolKey]*pool
	changes []livecount.Change
	rows    []int32
	// accepted counts the changes made, so that pools can tell when they are stale.
	accepted  int64
	proposals int64
	gentle    bool
	// crowds holds the rows of each code, for the dimensions that gentleness has needed them for.
	crowds map[*table.Dim][]int32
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
}

// Run counts a placed table, and changes its rows until the counts hold or the search is spent. It returns the effort taken.
func Run(ctx context.Context, state *livecount.State, random *rand.Rand, log *slog.Logger, limits Limits) (int64, error) {
	s := &search{state: state, random: random, log: log, gentle: limits.Gentle, crowds: map[*table.Dim][]int32{}, pools: map[poolKey]*pool{}, budgets: map[*livecount.Tally]*budget{}}
	again := len(limits.Record) > 0
	if limits.Record == nil {
		limits.Record = Record{}
	}
	for _, tally := range state.Tallies {
		s.budgets[tally] = limits.Record.budget(tally)
	}
	// Large misses are mended first, while each change has only the cheaper counts to keep up.
	var err error
	s.end = s.effort()
	for _, stage := range []struct {
		counted func(*livecount.Tally) bool
		rows    int
		least   float64
	}{
		{(*livecount.Tally).Cheap, stagedRows, bulkRows},
		{(*livecount.Tally).Direct, stagedRows / 2, bulkRows / 10},
		{func(*livecount.Tally) bool { return true }, math.MaxInt, 0},
	} {
		before := s.effort()
		state.Start(func(tally *livecount.Tally) bool { return tally.Firmness == view.Hard || stage.counted(tally) })
		s.end += limits.Effort/3 + s.effort() - before
		if err == nil && !again && state.Table.Rows > stage.rows {
			err = s.round(ctx, stage.least)
		}
	}
	for accepted, round := int64(-1), 0; err == nil && s.accepted != accepted && round < rounds; round++ {
		accepted = s.accepted
		err = s.round(ctx, 1)
	}
	return s.effort(), cmp.Or(err, state.Err())
}

// round visits the counts for which at least that many rows have to change: rules first, then the costliest misses.
func (s *search) round(ctx context.Context, least float64) error {
	due := func(tally *livecount.Tally) bool {
		return tally.Miss() != 0 && s.state.Table.Rows > 0 && !s.budgets[tally].spent()
	}
	tallies := slices.DeleteFunc(slices.Clone(s.state.Tallies), func(tally *livecount.Tally) bool { return least > 1 && s.work(tally) < least })
	slices.SortStableFunc(tallies, func(a, b *livecount.Tally) int {
		return cmp.Or(cmp.Compare(b.Firmness, a.Firmness), cmp.Compare(math.Abs(b.Miss()), math.Abs(a.Miss())))
	})
	for i, tally := range tallies {
		if due(tally) {
			s.state.RefreshTally(tally) // the miss may be only that of a value held too long
		}
		budget, miss, effort := s.budgets[tally], math.Abs(tally.Miss()), s.effort()
		if !due(tally) {
			continue
		}
		end := int64(math.MaxInt64)
		if tally.Firmness != view.Hard {
			// Each gets a part of what is left, by how far off it is. A third is kept for the later rounds.
			sum := 0.0
			for _, other := range tallies[i:] {
				if due(other) {
					sum += claim(other) + leastClaim
				}
			}
			if end = effort + int64(float64(s.end-effort)*2/3*(claim(tally)+leastClaim)/sum); end < effort+leastVisit {
				continue
			}
		}
		if err := s.visit(ctx, tally, end); err != nil {
			return err
		}
		s.log.Debug("repaired", "miss", miss, "left", tally.Miss(), "effort", s.effort()-effort, "aim", tally.AimLow, "count", tally.Constraint)
		budget.judge(miss, s.effort()-effort)
		// A count that is still well off gets on only if the one in its way makes room again.
		if obstacle := s.obstacle(tally); obstacle != nil && math.Abs(tally.Miss()) < miss && budget.offBy(noticeable/5) {
			s.budgets[obstacle].reprieve()
		}
	}
	s.state.Refresh()
	return ctx.Err()
}

const (
	// leastVisit is the effort below which a visit is not worth beginning.
	leastVisit = 50_000
	// leastClaim lets a near miss be closed where that is cheap.
	leastClaim = 0.02
)

// obstacle returns the other count of this table that has most been in a count's way, or nil.
// One met in an earlier table may be in the hands of another goroutine by now.
func (s *search) obstacle(tally *livecount.Tally) *livecount.Tally {
	if tally.Obstacle == tally || s.budgets[tally.Obstacle] == nil {
		return nil
	}
	return tally.Obstacle
}

func (s *search) effort() int64 { return s.state.Steps() + proposalEffort*s.proposals }

// work estimates how many rows have to change. Draining a group takes all its rows.
func (s *search) work(tally *livecount.Tally) float64 {
	work := math.Abs(tally.Miss())
	if tally.Measure == view.Distinct && tally.Miss() > 0 {
		sizes := tally.GroupSizes()
		for _, size := range sizes[:min(int(work), len(sizes))] {
			work += float64(size - 1)
		}
	}
	return work
}

// visit works on one count until it holds, stalls or reaches the limit of effort.
func (s *search) visit(ctx context.Context, tally *livecount.Tally, limit int64) error {
	s.changeSuppliers(tally, s.effort()+(limit-s.effort())/2)
	v := visit{search: s, budget: s.budgets[tally], chooser: newChooser(s.moves(tally)), boldest: breakOrder}
	if tally.Firmness == view.Weak {
		v.boldest = bendDistributions
	}
	if low, high := tally.AimLow, tally.AimHigh; tally.Likely > 0 && !v.visited && !math.IsInf(high, 1) {
		// A count that has to move anyway goes on to where it most likely was. After that, the whole range will do.
		likely := low + tally.Likely*(high-low)
		tally.AimLow, tally.AimHigh = math.Floor(likely-(likely-low)/10), math.Ceil(likely+(high-likely)/10)
		defer func() { tally.AimLow, tally.AimHigh = low, high }()
	}
	v.visited = true
	for v.chooser.boldness < v.resumeAt {
		v.chooser.embolden()
	}
	v.resumeAt = keepOrder
	start, atLimit := s.effort(), s.work(tally)
	v.progress(atLimit, s.state.Table.Rows)
	for work := s.work(tally); ; {
		s.bulk = work > bulkRows
		end := s.effort() + baseEffort + int64(effortPerRow*min(work, float64(s.state.Table.Rows)))
		for s.effort() < end {
			began := s.effort()
			more := v.window(work)
			if v.wasted += s.effort() - began; v.wasted > Worth(tally)/2 || !more {
				v.progress(s.work(tally), s.state.Table.Rows)
			}
			if ctx.Err() != nil || !more || v.spent() {
				return ctx.Err()
			}
			if s.effort() > limit {
				// One that is far off and closing in fast may take half of what is left.
				if left := s.work(tally); left < 0.8*atLimit && v.offBy(0.1) && s.effort()+leastVisit < s.end {
					atLimit, limit = left, s.effort()+min(s.effort()-start, (s.end-s.effort())/2)
					continue
				}
				v.resumeAt = v.chooser.boldness
				return nil
			}
		}
		left := s.work(tally)
		if left > 0.9*work {
			// Physical order is given up only for a count that is far off.
			if v.chooser.boldness >= v.boldest || v.chooser.boldness >= bendDistributions && !v.offBy(0.1) {
				return nil
			}
			v.chooser.embolden()
		}
		work = left
	}
}

type visit struct {
	*search
	*budget
	chooser *chooser
	boldest boldness
	// idle counts the proposals since the last that was kept.
	idle int
}

// window makes one window of proposals, grows bolder if few were kept, and reports whether to go on.
func (v *visit) window(work float64) bool {
	size := min(window, 64+16*v.state.Table.Rows)
	wins, tries := 0, 0
	for end := v.effort() + windowEffort; tries < size && v.tally.Miss() != 0 && v.chooser.ready() && v.effort() < end; tries++ {
		move, effort, miss := v.chooser.choose(v.random), v.effort(), math.Abs(v.tally.Miss())
		gained := 0.0
		if v.proposals++; v.attempt(move) {
			wins, gained = wins+1, max(1, miss-math.Abs(v.tally.Miss()))
		}
		move.record(gained, float64(v.effort()-effort)/proposalEffort)
	}
	if v.idle += max(tries, size/8); wins > 0 {
		v.idle = 0
	}
	slow := float64(wins*size)*20 < min(work, 400)*float64(max(tries, 1))
	if v.chooser.boldness < v.boldest && slow && (v.chooser.boldness+1 < breakOrder || v.idle >= patience*size/3) {
		v.chooser.embolden()
		v.idle = 0
	}
	if v.offBy(noticeable) && v.tally.Firmness >= view.Observed {
		size *= morePatience
	}
	return v.tally.Miss() != 0 && v.idle < patience*size
}
