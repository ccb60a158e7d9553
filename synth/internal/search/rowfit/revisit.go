package rowfit

import (
	"context"
	"math"
	"slices"
	"strconv"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/repair"
)

const (
	// largeTable is the size from which a table is costly to count and to load again.
	largeTable = 1_000_000
	// noticeable is the severity of a count that is worth going back for, and farOff that which verify's report takes note of.
	noticeable, farOff = 0.03, 0.07
	// setback is what is left of the worth of a count after any visit that did little for it.
	setback = 0.7
)

// staysOpen reports whether a table may be changed again for the sake of a count that a later table missed.
func (f *fitter) staysOpen(def *catalog.Table) bool { return !f.plan.Sliced(def) && f.read[def] }

// openTable is a table that may be revisited.
type openTable struct {
	*table.Table
	readers []*livecount.Tally
	// read holds the dimensions that each of them reads.
	read   map[*livecount.Tally][]*table.Dim
	record repair.Record
	// effort holds what it took to count each from this side.
	effort map[*livecount.Tally]int64
	// leverage guesses how much it can do for each: a table of a few rows can make only large changes.
	leverage map[*livecount.Tally]float64
	visits   int
	// given is set while Ready has its present rows.
	given bool
}

// revisit goes back to the open tables that a missed count reads, now with every count that reads them, and to the most promising first.
// Their keys stay where they are, since other tables hold them. Of the sliced tables it sees the first slice.
// It hands over the open tables that differ from their drafts, and reports whether there were any.
func (f *fitter) revisit(ctx context.Context) (changed bool, err error) {
	f.freezeKeys()
	f.setbacks = map[*livecount.Tally]int{}
	open, blocks := f.openTables()
	for {
		best, resting := f.nextVisit(open)
		// The server loads those that are probably final, while the visits go on.
		for _, t := range resting {
			if !t.given && (f.Drafts || best.openTable == nil) {
				differs, err := f.handOver(t)
				if changed = changed || differs; err != nil {
					return false, err
				}
			}
		}
		if best.openTable == nil {
			break
		}
		if err := f.makeVisit(ctx, best, blocks); err != nil {
			return false, err
		}
		best.given = false
	}
	for _, t := range open {
		t.Forget()
		f.drafts.Delete(t.Def)
	}
	return changed, nil
}

// nextVisit returns the most promising visit, if there is one, and the tables that are worth none.
func (f *fitter) nextVisit(open []*openTable) (best visit, resting []*openTable) {
	for _, t := range open {
		if v := f.planVisit(t); v.promise() <= 1 || v.counting >= f.budget.left() {
			resting = append(resting, t)
		} else if v.promise() > best.promise() {
			best = v
		}
	}
	return best, resting
}

// handOver gives a table to Ready if it differs from its last draft, and reports whether it does.
func (f *fitter) handOver(t *openTable) (bool, error) {
	t.given = true
	if draft, given := f.drafts.Load(t.Def); given && t.SameRows(draft.(*table.Table)) {
		return false, nil
	}
	return true, f.giveDraft(t.Table)
}

// openTables also returns the first slice's part of each count.
func (f *fitter) openTables() (open []*openTable, blocks map[*livecount.Tally][]*view.Block) {
	byDef, blocks := map[*catalog.Table]*openTable{}, map[*livecount.Tally][]*view.Block{}
	for _, task := range f.tasks {
		if f.staysOpen(task.def) {
			byDef[task.def] = &openTable{Table: f.tables[task.def], record: task.record, read: map[*livecount.Tally][]*table.Dim{}, effort: map[*livecount.Tally]int64{}, leverage: map[*livecount.Tally]float64{}}
			open = append(open, byDef[task.def])
		}
	}
	for _, q := range f.totals {
		tally := q.tally
		for i, term := range tally.Terms {
			if q.parts[i][0] > 0 {
				blocks[tally] = append(blocks[tally], f.plan.Within(term.Block, q.kinds[i], f.slice))
			}
		}
		if tally.Kind == view.HintKind || tally.Err != nil || len(blocks[tally]) == 0 {
			continue
		}
		tally.AimLow, tally.AimHigh = q.low, q.high
		effort, reads, largest := tally.CountingSteps, tally.Reads(), 0
		for def := range reads {
			largest = max(largest, f.tables[def].Rows)
			if rows := int64(f.tables[def].Rows); rows > largeTable { // from a parent's side, each is a miss of the cache
				effort += rows
			}
		}
		for def := range reads {
			if t := byDef[def]; t != nil {
				t.readers, t.read[tally], t.effort[tally] = append(t.readers, tally), freeDims(t.Table, tally), effort
				t.leverage[tally] = math.Pow(math.Log(float64(t.Rows+2))/math.Log(float64(largest+2)), 3)
			}
		}
	}
	return open, blocks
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

// visit says what a return to a table would count, and what that would cost and be worth.
type visit struct {
	*openTable
	counted []*livecount.Tally
	// free lists the dimensions that it may change.
	free     []*table.Dim
	counting int64
	worth    float64
}

func (v visit) promise() float64 { return v.worth / float64(v.counting+leastVisit) }

// leastVisit is what a visit costs apart from its counting.
const leastVisit = 1_000_000

// planVisit holds still the dimensions that no missed count reads, if counting all would be costly.
func (f *fitter) planVisit(t *openTable) visit {
	v, least, all := visit{openTable: t}, noticeable, int64(0)
	if t.Rows > largeTable {
		least = farOff
	}
	for _, tally := range t.readers {
		if all += t.effort[tally]; (tally.Firmness == view.Observed && tally.Severity() > least || tally.Firmness == view.Weak && tally.Severity() > 4*farOff) && len(t.read[tally]) > 0 {
			v.worth, v.free = v.worth+t.record.Worth(tally, t.Rows)*math.Pow(t.leverage[tally], max(1-tally.Severity(), 0))*math.Pow(setback, float64(f.setbacks[tally])), append(v.free, t.read[tally]...)
		}
	}
	if v.worth == 0 {
		return v
	} else if float64(all) < v.worth/10 {
		v.free = t.Dims
	}
	for _, tally := range t.readers {
		if slices.ContainsFunc(t.read[tally], func(dim *table.Dim) bool { return slices.Contains(v.free, dim) }) {
			v.counted, v.counting = append(v.counted, tally), v.counting+t.effort[tally]
		}
	}
	return v
}

// makeVisit searches one table again.
func (f *fitter) makeVisit(ctx context.Context, v visit, blocks map[*livecount.Tally][]*view.Block) error {
	t := v.Table
	defer hold(slices.DeleteFunc(slices.Clone(t.Dims), func(dim *table.Dim) bool { return dim.Frozen || slices.Contains(v.free, dim) }))()
	former := t.Snapshot()
	t.Detach()
	state := livecount.NewState(ctx, f.oracle, f.tables, t)
	// From this side a count may take far longer than it did from the other, and than the visit is worth.
	state.Bear(int64(v.worth) + v.counting + leastVisit)
	slices.SortStableFunc(v.counted, bySize)
	twins := make([]*livecount.Tally, len(v.counted))
	for i, tally := range v.counted {
		twins[i] = tally.Twin()
		state.Add(twins[i], blocks[tally])
	}
	state.Seal()
	state.Start(func(tally *livecount.Tally) bool { return !state.Dear(tally) })
	// What cannot be counted from this side must not change, or its outcome would be untrue.
	uncounted := slices.DeleteFunc(slices.Clone(twins), func(twin *livecount.Tally) bool { return twin.Err == nil })
	for _, twin := range uncounted {
		defer hold(freeDims(t, twin))()
	}
	limits := repair.Limits{Effort: min(int64(v.worth), f.budget.left()/4), Record: v.record, Gentle: v.visits == 0, Again: true}
	spent, err := repair.Run(ctx, state, f.random(t.Def, "visit "+strconv.Itoa(v.visits)), f.Log, limits)
	f.budget.spend(spent + leastVisit)
	v.visits++
	// The costly counts begin late, and may find more undone than they can mend.
	var before, after float64
	for i, twin := range twins {
		if twin.Err == nil {
			before, after = before+twin.CostAt(v.counted[i].Count), after+twin.Cost()
		}
	}
	kept := after <= before && !slices.ContainsFunc(twins, func(twin *livecount.Tally) bool { return twin.Err != nil && !slices.Contains(uncounted, twin) })
	if !kept {
		t.Revert(former)
	}
	for i, twin := range twins {
		tally := v.counted[i]
		f.Log.Debug("counted", "count", twin.Count, "miss", twin.Miss(), "steps", twin.CountingSteps, "of", twin.Constraint, "error", twin.Err)
		if v.effort[tally] = twin.CountingSteps; twin.Err != nil {
			v.record[tally.Constraint] = 0
			continue
		}
		// Where one table has failed, the others are less likely to succeed.
		if severity := tally.Severity(); severity > noticeable && (!kept || twin.Severity() > 0.8*severity) {
			f.setbacks[tally]++
		}
		if !kept {
			continue
		}
		if tally.TakeCount(twin); twin.Obstacle != nil {
			tally.Obstacle = v.counted[slices.Index(twins, twin.Obstacle)]
		}
	}
	f.Log.Debug("revisited", "table", t.Def.Name, "cost", before, "left", after, "kept", kept, "effort", spent, "counting", v.counting, "budget", f.budget.left())
	return err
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
