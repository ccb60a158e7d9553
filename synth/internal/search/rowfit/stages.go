package rowfit

import (
	"context"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/allocate"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/repair"
)

// seedFor gives each part its own stream of chance, so that a change in one table leaves the others alone.
func (f *fitter) seedFor(def *catalog.Table, purpose string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(def.Name.SQL() + purpose))
	return table.Mix(f.Seed ^ hash.Sum64())
}

func (f *fitter) random(def *catalog.Table, purpose string) *rand.Rand {
	return rand.New(rand.NewPCG(f.seedFor(def, purpose), f.Seed+uint64(f.slice.Index)))
}

func (f *fitter) modelTable(ctx context.Context, t *table.Table) error {
	f.shared.Lock()
	defer f.shared.Unlock()
	f.Log.Debug("modelling", "table", t.Def.Name, "rows", t.Rows)
	for _, dim := range t.Dims {
		if err := f.model(ctx, dim); err != nil {
			return err
		}
	}
	return nil
}

func (f *fitter) compile(ctx context.Context, t *table.Table, duties []duty) *livecount.State {
	f.shared.Lock()
	defer f.shared.Unlock()
	state := livecount.NewState(ctx, f.oracle, f.tables, t)
	for _, d := range slices.SortedStableFunc(slices.Values(duties), func(a, b duty) int { return bySize(a.tally, b.tally) }) {
		if d.aim(f.slice); d.tally.Err == nil {
			state.Add(d.tally, d.blocks)
		}
	}
	state.Seal()
	return state
}

// bySize puts smaller joins first, since what fails them need not be tried for the larger ones.
func bySize(a, b *livecount.Tally) int { return len(a.Terms[0].Sources) - len(b.Terms[0].Sources) }

// fitTable takes one table, or one slice of it, through the stages.
func (f *fitter) fitTable(ctx context.Context, t *table.Table, task *task) error {
	if err := f.modelTable(ctx, t); err != nil {
		return err
	}
	state := f.compile(ctx, t, task.duties)
	f.Log.Debug("allocating", "table", t.Def.Name)
	allocator := allocate.Allocator{State: state, Solver: f.Solver, Gentle: f.staysOpen(t.Def) && t.Rows <= largeTable, Random: f.random(t.Def, "allocate"), SharedValues: func(field table.Field) ([]float64, error) {
		f.shared.Lock()
		defer f.shared.Unlock()
		return field.Values(ctx, f.oracle, column.Variable)
	}}
	if err := allocator.Run(ctx); err != nil {
		return err
	}
	f.Log.Debug("repairing", "table", t.Def.Name)
	spent, err := repair.Run(ctx, state, f.random(t.Def, "repair"), f.Log, repair.Limits{Effort: f.budget.perTable[t.Def], Record: task.record, Gentle: allocator.Gentle})
	if err != nil {
		return err
	}
	f.budget.spend(min(spent, f.budget.perTable[t.Def]))
	task.missed = slices.ContainsFunc(state.Tallies, func(t *livecount.Tally) bool { return t.Firmness == view.Observed && t.Severity() > farOff })
	for _, d := range task.duties {
		f.Log.Debug("counted", "count", d.tally.Count, "miss", d.tally.Miss(), "steps", d.tally.CountingSteps, "of", d.tally.Constraint, "error", d.tally.Err)
		if d.last && d.final {
			f.warnIfBroken(d.tally)
		}
		d.tally.Release(d.lastOfKeys())
	}
	f.shared.Lock()
	defer f.shared.Unlock()
	if !allocator.Gentle {
		t.Forget()
	}
	f.Log.Debug("fitted", "table", t.Def.Name, "effort", spent, "allowed", f.budget.perTable[t.Def])
	return nil
}

func (f *fitter) warnIfBroken(tally *livecount.Tally) {
	switch {
	case tally.Firmness != view.Hard:
	case tally.Err != nil:
		f.Log.Warn("the rows may break a rule that could not be modelled", "rule", tally.Name, "reason", tally.Err)
	case view.Miss(tally.Count, tally.Low, tally.High) != 0:
		f.Log.Warn("no rows were found that keep a rule", "rule", tally.Name, "offending", math.Round(tally.Count))
	}
}
