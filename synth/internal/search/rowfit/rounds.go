package rowfit

import (
	"context"
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Observation is what the server found when it ran the queries on the rows.
type Observation struct {
	// Counts are read from its plans. One that has the key of a captured count tells what that really is.
	Counts []*view.Constraint
	// Distance says how far the plans are from production's, in all.
	Distance float64
}

// closeLoop lets the server judge the rows, and goes back to them for the counts that are off by its measure.
// A round that leaves the queries no nearer is undone, and is the last. The counts end as the server has them.
func (f *fitter) closeLoop(ctx context.Context) error {
	seen, err := f.Observe(ctx)
	for round := 1; err == nil && round <= f.Rounds && f.slice.Count == 1; round++ {
		f.correctAims(seen)
		undo := f.checkpoint()
		f.budget.renew()
		var changed bool
		if changed, err = f.revisit(ctx); err != nil || !changed {
			break
		}
		var next *Observation
		if next, err = f.Observe(ctx); err != nil {
			break
		}
		kept := next.Distance < seen.Distance
		f.Log.Info("corrected the rows by the server's counts", "round", round, "distance", seen.Distance, "left", next.Distance, "kept", kept)
		if !kept {
			err = undo()
			break
		}
		seen = next
	}
	if err != nil {
		return err
	}
	for q, count := range f.serverCounts(seen) {
		q.tally.Count = count
	}
	return nil
}

// serverCounts returns, where the server's plan contradicts the search's count, the nearest that it allows.
func (f *fitter) serverCounts(seen *Observation) map[*quota]float64 {
	byKey := map[string]*view.Constraint{}
	for _, c := range seen.Counts {
		if byKey[c.Key()] = c; c.Having != nil {
			byKey[c.ByTotals().Key()] = c
		}
	}
	counts := map[*quota]float64{}
	for _, q := range f.totals {
		if t := q.tally; t.Err == nil && t.Firmness != view.Hard && t.Kind != view.HintKind {
			if c := byKey[t.Key()]; c != nil && c.Firmness >= t.Firmness && view.Miss(t.Count, c.Low, c.High) != 0 {
				counts[q] = min(max(t.Count, c.Low), c.High)
			}
		}
	}
	return counts
}

// correctAims moves each aim by the ratio that the search has miscounted by, and gives every missed count new hope.
func (f *fitter) correctAims(seen *Observation) {
	counts := f.serverCounts(seen)
	for _, q := range f.totals {
		q.begin(f.slice)
		if count, differs := counts[q]; differs {
			f.Log.Debug("miscounted", "own", q.tally.Count, "server", count, "aim", q.low, "of", q.tally.Constraint)
			ratio := (q.tally.Count + 1) / (count + 1)
			q.low, q.high = math.Floor(q.low*ratio), math.Ceil(q.high*ratio)
		}
	}
	for _, task := range f.tasks {
		clear(task.record)
	}
}

// checkpoint takes the open tables as drafts, and returns what gives them and the counts that state again.
func (f *fitter) checkpoint() (undo func() error) {
	former, counts := map[*table.Table]*table.Table{}, make([]float64, len(f.totals))
	for def, t := range f.tables {
		if f.staysOpen(def) {
			former[t] = t.Snapshot()
			f.drafts.Store(def, former[t])
		}
	}
	for i, q := range f.totals {
		counts[i] = q.tally.Count
	}
	return func() error {
		for i, q := range f.totals {
			q.tally.Count = counts[i]
		}
		for t, snapshot := range former {
			if t.SameRows(snapshot) {
				continue
			}
			t.Revert(snapshot)
			if err := f.Ready(t.Dataset()); err != nil {
				return err
			}
		}
		return nil
	}
}
