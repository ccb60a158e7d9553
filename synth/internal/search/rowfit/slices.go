package rowfit

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
)

// count is what one slice adds to a constraint's count.
type count struct {
	// Added is a number of rows or groups. Groups that other slices may have too are in Keys instead.
	Added float64
	Keys  []uint64
	Err   string
	// Obstacle numbers the constraint that stood in the way, from 1.
	Obstacle int
}

// fitAll fits every slice, and hands the sliced tables over after the last.
func (f *fitter) fitAll(ctx context.Context) error {
	if err := f.fitFirst(ctx); err != nil || f.slice.Count == 1 {
		return err
	}
	spills := make([]table.Spill, len(f.sliced))
	keep := func(slice *fitter) error {
		for i, def := range f.sliced {
			if err := spills[i].Add(slice.tables[def]); err != nil {
				return err
			}
		}
		return nil
	}
	if err := keep(f); err != nil {
		return err
	}
	var later []int64
	for index := range f.slice.Count - 1 {
		later = append(later, index+1)
	}
	if err := f.fitLater(ctx, f.countsOf(f.totals, nil), later, func(slice *fitter, counts []count) error {
		f.add(counts)
		return keep(slice)
	}); err != nil {
		return err
	}
	f.warnOfRules()
	for i := range spills {
		if err := f.Ready(&spills[i]); err != nil {
			return err
		}
	}
	return nil
}

// buildDomains makes the values of a sliced database's columns in a fixed order, so that every process gets the same.
func (f *fitter) buildDomains(ctx context.Context) error {
	for _, def := range f.ordered {
		for _, dim := range f.tables[def].Dims {
			if dim.Ref != nil || f.slice.Count == 1 {
				continue
			}
			if _, err := f.domain(ctx, dim); err != nil {
				return err
			}
		}
	}
	return nil
}

// chained reports whether the quota is of a key that only the knowledge of all earlier slices can keep.
func (q *quota) chained() bool { return q.tally.SharesKeys && q.tally.Measure == view.Duplicates }

// fitLater fits some later slices from the first's counts, and gives them to done in that order.
// Two are under way at once, since most of one table's fit runs on one core.
func (f *fitter) fitLater(parent context.Context, first []count, indexes []int64, done func(*fitter, []count) error) error {
	for i, q := range f.totals {
		if q.tally.SharesKeys && !q.chained() && float64(len(first[i].Keys)) < q.tally.High {
			q.possible = f.possibleKeys(parent, q.tally.Constraint)
		}
	}
	// That lets go of the first slice.
	maps.DeleteFunc(f.tables, func(def *catalog.Table, _ *table.Table) bool { return f.plan.Sliced(def) })
	f.needs = nil
	group, ctx := errgroup.WithContext(parent)
	if group.SetLimit(2); slices.ContainsFunc(f.totals, (*quota).chained) {
		group.SetLimit(1)
	}
	before := make(chan struct{})
	close(before)
	for _, index := range indexes {
		turn, over := before, make(chan struct{})
		before = over
		group.Go(func() error {
			slice, counts, err := f.fitSlice(ctx, first, index)
			if err != nil {
				return err
			}
			select {
			case <-turn:
			case <-ctx.Done():
				return ctx.Err()
			}
			if err := done(slice, counts); err != nil {
				return err
			}
			close(over)
			f.Log.Info("fitted a slice of the largest tables", "slice", index+1, "of", f.slice.Count)
			return nil
		})
		if ctx.Err() != nil {
			break
		}
	}
	return cmp.Or(group.Wait(), context.Cause(parent))
}

func (f *fitter) fitSlice(ctx context.Context, first []count, index int64) (*fitter, []count, error) {
	next := &fitter{database: f.database, slice: column.Slice{Index: index, Count: f.slice.Count}, tables: maps.Clone(f.tables)}
	if err := next.layOut(); err != nil {
		return nil, nil, err
	}
	next.gatherNeeds(f.constraints, f.sliced)
	quotas := make([]*quota, len(f.totals))
	for i, total := range f.totals {
		quotas[i] = &quota{tally: total.tally, kinds: total.kinds, parts: total.parts, possible: total.possible}
		if q := quotas[i]; !q.chained() {
			q.tally, q.inFirst = livecount.NewTally(total.tally.Constraint), first[i].Added
			q.tally.SharesKeys = total.tally.SharesKeys
			count{Keys: first[i].Keys, Err: first[i].Err}.addTo(q.tally)
		}
	}
	if err := next.schedule(quotas, f.sliced).run(ctx, next.finishTable); err != nil {
		return nil, nil, err
	}
	return next, f.countsOf(quotas, first), nil
}

// countsOf returns what a slice has added to the first's counts, which are nil if it is the first.
func (f *fitter) countsOf(quotas []*quota, first []count) []count {
	counts, numbers := make([]count, len(quotas)), map[*livecount.Tally]int{}
	for i, q := range quotas {
		numbers[q.tally] = i + 1
	}
	for i, q := range quotas {
		c := &counts[i]
		if c.Obstacle = numbers[q.tally.Obstacle]; q.tally.Err != nil {
			c.Err = q.tally.Err.Error()
		}
		if q.tally.SharesKeys && !q.chained() {
			c.Keys = q.tally.OwnKeys()
		}
		switch c.Added = q.tally.Count - float64(len(c.Keys)); {
		case first == nil:
		case q.chained():
			c.Added = 0 // all slices count in one tally
		default:
			c.Added -= float64(len(first[i].Keys))
		}
	}
	return counts
}

func (c count) addTo(tally *livecount.Tally) {
	tally.Count += c.Added
	if tally.Adopt(c.Keys); tally.Err == nil && c.Err != "" {
		tally.Err = errors.New(c.Err)
	}
}

// add adds a slice's counts to the totals.
func (f *fitter) add(counts []count) {
	for i, c := range counts {
		if c.addTo(f.totals[i].tally); c.Obstacle > 0 {
			f.totals[i].tally.Obstacle = f.totals[c.Obstacle-1].tally
		}
	}
}

// warnOfRules names the rules that the sliced tables break, once all slices are added.
func (f *fitter) warnOfRules() {
	for _, q := range f.totals {
		if slices.ContainsFunc(q.kinds, func(kind slicing.Kind) bool { return kind != slicing.First }) {
			f.warnIfBroken(q.tally)
		}
	}
}
