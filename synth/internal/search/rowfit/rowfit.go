// Package rowfit invents a workload's rows. It takes the tables, parents first,
// through the stages: model, fuse and allocate, repair.
// A count belongs to the last table that it reads, which is the one bent to meet it.
// Where it cannot be, the other tables that it reads are revisited.
// Tables too large for memory go through all that once for each slice: see package slicing.
package rowfit

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

// maxRows is the most rows that one table or partition may have, since positions are 32 bits.
const maxRows = math.MaxInt32 - 1

// Input says what to fit.
type Input struct {
	Workload *workload.Workload
	*analyse.Analysis
	// Conn reaches a database in which the workload's types, functions and settings exist. It is only asked questions.
	Conn *pgx.Conn
	Seed uint64
	// SliceRows is about the most rows that are fitted at once.
	SliceRows int64
	Solver    solver.Solver
	// Fitted is told of further rows that are done.
	Fitted func(rows int64)
	// Ready is called once for each table that holds rows, as soon as they are final. Both are called from several goroutines.
	Ready func(dataset.Table) error
	Log   *slog.Logger
}

// database is what all slices have in common.
type database struct {
	Input
	rules  map[*catalog.Table]*analyse.Rules
	leaves map[catalog.Name][]*catalog.Table
	plan   *slicing.Plan
	spills map[*catalog.Table]*table.Spill
	// latest holds each table's task in the last slice that was scheduled.
	latest map[*catalog.Table]*task
	// read holds the tables that a plan's count reads.
	read   map[*catalog.Table]bool
	budget *budget

	// shared guards the oracle, what it has evaluated, and the maps below, while tables are fitted side by side.
	shared sync.Mutex
	oracle *column.Oracle
	// domains holds each column's values, in all slices together.
	domains map[*catalog.Column]*column.Domain
	passing map[conditionOn][]float64
	// modelling holds the dimensions being modelled, to catch keys that go round in a circle.
	modelling map[*table.Dim]bool
}

// fitter fits one slice. The first comes with all the whole tables.
type fitter struct {
	*database
	slice column.Slice
	// tables holds that slice of each sliced table, and the whole ones.
	tables map[*catalog.Table]*table.Table
	needs  map[*table.Dim]*need
	// position holds each table's place in the order of fitting.
	position map[*catalog.Table]int
}

// Run makes all rows, and says how near they come to each count of the captured plans.
func Run(ctx context.Context, in Input) ([]workload.Outcome, error) {
	snapshot := in.Workload.Catalog
	f := &fitter{tables: map[*catalog.Table]*table.Table{}, database: &database{Input: in, oracle: column.NewOracle(in.Conn, snapshot),
		rules: analyse.TableRules(snapshot), leaves: snapshot.Leaves(), latest: map[*catalog.Table]*task{},
		domains: map[*catalog.Column]*column.Domain{}, passing: map[conditionOn][]float64{},
		spills: map[*catalog.Table]*table.Spill{}, modelling: map[*table.Dim]bool{}}}
	f.oracle.Log, f.plan = in.Log, slicing.New(snapshot, f.Analysis, f.rules, in.SliceRows)
	f.slice.Count = f.plan.Count
	if err := f.layOut(); err != nil {
		return nil, err
	}
	order := f.order()
	var constraints []*view.Constraint
	for _, def := range order {
		if constraints = append(constraints, f.hardRules(f.tables[def])...); f.plan.Sliced(def) {
			f.spills[def] = new(table.Spill)
		}
	}
	constraints = append(constraints, f.Constraints...)
	f.gatherNeeds(constraints, order)
	quotas, err := f.quotas(ctx, constraints)
	if err != nil {
		return nil, err
	}
	tasks := f.schedule(quotas, order)
	f.budget, f.read = f.newBudget(tasks), map[*catalog.Table]bool{}
	for _, c := range f.Constraints {
		maps.Copy(f.read, c.Reads())
	}
	if err := tasks.run(ctx, f.finishTable); err != nil {
		return nil, err
	}
	if err := f.revisit(ctx, quotas, order); err != nil {
		return nil, err
	}
	order = slices.DeleteFunc(order, func(def *catalog.Table) bool { return !f.plan.Sliced(def) })
	if err := fitLaterSlices(ctx, f, constraints, quotas, order); err != nil {
		return nil, err
	}
	return append(outcomes(quotas), in.Skipped...), nil
}

// fitLaterSlices fits all slices but the first. Two are under way at once, so that
// one's parents are fitted while the other's last table keeps a single core busy.
func fitLaterSlices(parent context.Context, f *fitter, constraints []*view.Constraint, quotas []*quota, order []*catalog.Table) error {
	group, ctx := errgroup.WithContext(parent)
	group.SetLimit(2)
	for ctx.Err() == nil && f.slice.Index+1 < f.slice.Count {
		next := &fitter{database: f.database, slice: column.Slice{Index: f.slice.Index + 1, Count: f.slice.Count}, tables: maps.Clone(f.tables)}
		if err := next.layOut(); err != nil {
			return errors.Join(err, group.Wait())
		}
		next.gatherNeeds(constraints, order)
		tasks := next.schedule(quotas, order)
		group.Go(func() error { return tasks.run(ctx, next.finishTable) })
		f = next // which lets go of the slice before
	}
	return cmp.Or(group.Wait(), context.Cause(parent))
}

// finishTable fits the current slice of a table, and hands the table over if it is then complete.
func (f *fitter) finishTable(ctx context.Context, task *task) error {
	t := f.tables[task.def]
	if err := f.fitTable(ctx, t, task); err != nil {
		return err
	}
	if close(task.fitted); f.slice.Count > 1 && f.position[t.Def] == len(f.position) {
		f.Log.Info("fitted a slice of the largest tables", "slice", f.slice.Index+1, "of", f.slice.Count)
	}
	f.Fitted(int64(t.Rows))
	spill := f.spills[t.Def]
	if f.staysOpen(t.Def) {
		return nil
	} else if spill == nil {
		return f.Ready(t.Dataset())
	}
	if err := task.spillAfter.wait(ctx); err != nil {
		return err
	}
	if err := spill.Add(t); err != nil {
		return err
	}
	if close(task.spilled); f.slice.Index < f.slice.Count-1 {
		return nil
	}
	return f.Ready(spill)
}
