package rowfit

import (
	"context"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/repair"
)

const (
	// maxOpenRows is the size up to which a table waits for all others before it is handed over.
	maxOpenRows = 1_000_000
	maxSweeps   = 6
	// noticeable is the cost of a count that is off by about 3%.
	noticeable = 0.001
)

// staysOpen reports whether a table may be changed again for the sake of a count that a later table missed.
func (f *fitter) staysOpen(def *catalog.Table) bool {
	return !f.plan.Sliced(def) && f.tables[def].Rows <= maxOpenRows && f.read[def]
}

// revisit goes back over the open tables that a missed count reads, now with every count that reads them.
// Their keys stay where they are, since other tables hold them. Of the sliced tables it sees the first slice.
func (f *fitter) revisit(ctx context.Context, quotas []*quota, order []*catalog.Table) error {
	order = slices.DeleteFunc(slices.Clone(order), func(def *catalog.Table) bool { return !f.staysOpen(def) })
	f.freezeKeys()
	readers := map[*catalog.Table][]*livecount.Tally{}
	blocks := map[*livecount.Tally][]*view.Block{}
	var tallies []*livecount.Tally
	for _, q := range quotas {
		t := q.tally
		for i, term := range t.Terms {
			if q.parts[i][0] > 0 {
				blocks[t] = append(blocks[t], f.plan.Within(term.Block, q.kinds[i], f.slice))
			}
		}
		if t.Firmness != view.Hint && t.Err == nil && len(blocks[t]) > 0 {
			t.AimLow, t.AimHigh, tallies = q.low, q.high, append(tallies, t)
			for def := range t.Reads() {
				readers[def] = append(readers[def], t)
			}
		}
	}
	// A table is worth another visit while its counts stand otherwise than it left them.
	left := map[*catalog.Table]float64{}
	for sweep := range maxSweeps {
		before := f.budget.forSweeps()
		for _, def := range order {
			cost := missedCost(readers[def])
			if cost == 0 || math.Abs(cost-left[def]) < cost/20 {
				continue
			}
			effort := f.budget.forVisit(cost / missedCost(tallies))
			counted, held := readers[def], []*table.Dim(nil)
			if f.countingEffort(counted) > min(effort/2, baseEffort/3) {
				counted, held = narrowed(f.tables[def], counted)
			}
			if len(counted) == 0 || min(effort, worth(counted)) < f.countingEffort(counted) {
				continue
			}
			release := hold(held)
			err := f.revisitTable(ctx, f.tables[def], counted, blocks, sweep, effort)
			if release(); err != nil {
				return err
			}
			if left[def] = missedCost(readers[def]); left[def] < cost*0.8 || sweep == 0 {
				left[def] = 0 // it was getting on, or may now be bolder
			}
			f.Log.Debug("revisited", "table", def.Name, "sweep", sweep, "cost", cost, "left", missedCost(readers[def]), "budget", f.budget.forSweeps())
		}
		if f.budget.forSweeps() == before {
			break
		}
	}
	for _, def := range order {
		t := f.tables[def]
		t.Forget()
		if draft, given := f.drafts.LoadAndDelete(def); given && t.SameRows(draft.(*table.Table)) {
			continue
		}
		if err := f.Ready(t.Dataset()); err != nil {
			return err
		}
	}
	return nil
}

func (f *fitter) freezeKeys() {
	for _, t := range f.tables {
		for _, key := range foreignKeys(t.Def, f.leaves) {
			for _, parent := range f.leaves[key.References] {
				for _, name := range key.ReferencedColumns {
					if dim := f.tables[parent].Fields[name].Dim; dim != nil {
						dim.Frozen = true
					}
				}
			}
		}
	}
}

// missedCost sums the costs of the plans' counts that are noticeably off.
func missedCost(tallies []*livecount.Tally) (sum float64) {
	for _, t := range tallies {
		if cost := t.Cost(); t.Firmness == view.Observed && cost > noticeable {
			sum += cost
		}
	}
	return sum
}

// farOff reports whether a count is near to missing by the 10% that verify's report takes note of.
func farOff(t *livecount.Tally) bool { return t.Firmness == view.Observed && t.Cost() > 5*noticeable }

// worth returns the effort that the counts' misses deserve.
func worth(tallies []*livecount.Tally) (effort int64) {
	for _, t := range tallies {
		if farOff(t) {
			return math.MaxInt64
		} else if t.Firmness == view.Observed {
			effort += repair.Worth(t)
		}
	}
	return effort
}

// countingEffort estimates what it takes to count anew. From a parent's side, a large table's rows are each a miss of the cache.
func (f *fitter) countingEffort(tallies []*livecount.Tally) (effort int64) {
	for _, t := range tallies {
		effort += t.CountingSteps
		for def := range t.Reads() {
			if rows := int64(f.tables[def].Rows); rows > maxOpenRows {
				effort += 4 * rows
			}
		}
	}
	return effort
}

func (f *fitter) revisitTable(ctx context.Context, t *table.Table, tallies []*livecount.Tally, blocks map[*livecount.Tally][]*view.Block, sweep int, effort int64) error {
	state := livecount.NewState(ctx, f.oracle, f.tables, t)
	var twins []*livecount.Tally
	for _, tally := range tallies {
		twin := livecount.NewTally(tally.Constraint)
		twin.AimLow, twin.AimHigh = tally.AimLow, tally.AimHigh
		state.Add(twin, blocks[tally])
		twins = append(twins, twin)
	}
	state.Seal()
	state.Start(func(*livecount.Tally) bool { return true })
	// What cannot be counted from this side must not change, or its outcome would be untrue.
	for _, twin := range twins {
		if twin.Err != nil {
			defer hold(freeDims(t, twin))()
		}
	}
	spent, err := repair.Run(ctx, state, f.random(t.Def, "sweep "+string(rune('0'+sweep))), f.Log, repair.Limits{Effort: effort, Record: f.tasks[f.position[t.Def]-1].record, Gentle: sweep == 0})
	f.budget.spend(spent)
	for i, twin := range twins {
		if twin.Err == nil {
			tallies[i].TakeCount(twin)
			if twin.Obstacle != nil {
				tallies[i].Obstacle = tallies[slices.Index(twins, twin.Obstacle)]
			}
		}
	}
	return err
}

// narrowed returns what a cheaper visit has to count if it holds still the dimensions that no far-off count reads.
func narrowed(t *table.Table, tallies []*livecount.Tally) (counted []*livecount.Tally, held []*table.Dim) {
	var open []*table.Dim
	for _, tally := range tallies {
		if farOff(tally) {
			open = append(open, freeDims(t, tally)...)
		}
	}
	isOpen := func(dim *table.Dim) bool { return slices.Contains(open, dim) }
	counted = slices.DeleteFunc(slices.Clone(tallies), func(tally *livecount.Tally) bool { return !slices.ContainsFunc(freeDims(t, tally), isOpen) })
	return counted, slices.DeleteFunc(slices.Clone(t.Dims), func(dim *table.Dim) bool { return dim.Frozen || isOpen(dim) })
}

// freeDims returns the dimensions of a table that a count reads, and that may change.
func freeDims(t *table.Table, tally *livecount.Tally) (dims []*table.Dim) {
	for _, term := range tally.Terms {
		term.Walk(func(e *view.Expr) bool {
			if e.Column != "" && e.Source.Table == t.Def {
				if dim := t.Fields[e.Column].Dim; dim != nil && !dim.Frozen && !slices.Contains(dims, dim) {
					dims = append(dims, dim)
				}
			}
			return true
		})
	}
	return dims
}

// hold freezes dimensions, and returns what frees them.
func hold(dims []*table.Dim) (release func()) {
	for _, dim := range dims {
		dim.Frozen = true
	}
	return func() {
		for _, dim := range dims {
			dim.Frozen = false
		}
	}
}
