// Package rowfit invents a workload's rows. It takes the tables, parents first,
// through the stages: model, fuse and allocate, repair.
// A count belongs to the last table that it reads, which is the one bent to meet it.
// Where it cannot be, the other tables that it reads are revisited.
// Tables too large for memory go through all that once for each slice: see package slicing.
// A later slice depends on the whole tables and the first slice alone, so any process can fit it: see Share.
package rowfit

import (
	"context"
	"log/slog"
	"maps"
	"math"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

// maxRows is the most rows that one table or partition may have, since positions are 32 bits.
const maxRows = math.MaxInt32 - 1

// Input says what to fit.
type Input struct {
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
	// Drafts lets Ready have a table early that will probably not change. If it does change, Ready is called for it again.
	Drafts bool
	// Observe runs the queries on what Ready was given. It is called if there are Rounds, which take Drafts.
	Observe func(context.Context) (*Observation, error)
	Rounds  int
	Log     *slog.Logger
}

// database is what all slices have in common.
type database struct {
	Input
	rules  map[*catalog.Table]*analyse.Rules
	leaves map[catalog.Name][]*catalog.Table
	plan   *slicing.Plan
	// ordered holds all tables in the order of fitting, and sliced those that are.
	ordered, sliced []*catalog.Table
	// constraints holds the rules and the counts. totals has the quota of each in the first slice, to which the later ones are added.
	constraints []*view.Constraint
	totals      []*quota
	// read holds the tables that a plan's count reads.
	read   map[*catalog.Table]bool
	budget *budget
	// drafts holds, by definition, each table as it was handed over before it was final.
	drafts sync.Map

	// shared guards the oracle, what it has evaluated, and the maps below, while tables are fitted side by side.
	shared sync.Mutex
	oracle *column.Oracle
	// domains holds each column's values, in all slices together.
	domains map[*catalog.Column]*column.Domain
	passing map[conditionOn][]float64
	// nested holds the answers of sharesValues.
	nested map[columnOf]bool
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
	tasks    schedule
	// setbacks counts the visits that did little for a count.
	setbacks map[*livecount.Tally]int
}

// Run makes all rows, and says how near they come to each count of the captured plans.
func Run(ctx context.Context, in Input) ([]workload.Outcome, error) {
	f, err := newFitter(ctx, in)
	if err == nil {
		err = f.fitAll(ctx)
	}
	if err == nil && in.Rounds > 0 {
		err = f.closeLoop(ctx)
	}
	if err != nil {
		return nil, err
	}
	return f.outcomes(), nil
}

// newFitter prepares the first slice. All that it works out follows from the input, and not from any row.
func newFitter(ctx context.Context, in Input) (_ *fitter, err error) {
	snapshot := in.Catalog
	f := &fitter{tables: map[*catalog.Table]*table.Table{}, database: &database{Input: in, oracle: column.NewOracle(in.Conn, snapshot),
		rules: analyse.TableRules(snapshot), leaves: snapshot.Leaves(),
		domains: map[*catalog.Column]*column.Domain{}, passing: map[conditionOn][]float64{}, nested: map[columnOf]bool{}, modelling: map[*table.Dim]bool{}}}
	f.oracle.Log, f.plan = in.Log, slicing.New(snapshot, f.Analysis, f.rules, in.SliceRows)
	f.slice.Count = f.plan.Count
	if err := f.layOut(); err != nil {
		return nil, err
	}
	f.ordered = f.order()
	for _, def := range f.ordered {
		if f.constraints = append(f.constraints, f.hardRules(f.tables[def])...); f.plan.Sliced(def) {
			f.sliced = append(f.sliced, def)
		}
	}
	f.constraints = append(f.constraints, f.Constraints...)
	f.gatherNeeds(f.constraints, f.ordered)
	if f.totals, err = f.quotas(ctx, f.constraints); err != nil {
		return nil, err
	}
	f.tasks = f.schedule(f.totals, f.ordered)
	f.budget, f.read = f.newBudget(f.tasks), map[*catalog.Table]bool{}
	for _, c := range f.Constraints {
		maps.Copy(f.read, c.Reads())
	}
	return f, f.buildDomains(ctx)
}

// fitFirst fits the whole tables, which it hands over, and the first slice.
func (f *fitter) fitFirst(ctx context.Context) error {
	if err := f.tasks.run(ctx, f.finishTable); err != nil {
		return err
	}
	_, err := f.revisit(ctx)
	return err
}

// finishTable fits the current slice of a table, and hands a whole table over if it is then final.
func (f *fitter) finishTable(ctx context.Context, task *task) error {
	t := f.tables[task.def]
	if err := f.fitTable(ctx, t, task); err != nil {
		return err
	}
	switch f.Fitted(int64(t.Rows)); {
	case f.plan.Sliced(t.Def):
	case !f.staysOpen(t.Def):
		return f.Ready(f.partWith(t).Dataset())
	case f.Drafts && !task.missed:
		return f.giveDraft(t)
	}
	return nil
}

// partWith returns a final table's rows, and keeps only the columns that later tables may read. So the others go once they are loaded.
func (f *fitter) partWith(t *table.Table) *table.Table {
	f.shared.Lock()
	defer f.shared.Unlock()
	final := t.Snapshot()
	for _, dim := range t.Dims {
		if !dim.Stored() {
			delete(f.domains, dim.Column)
			dim.DropValues()
		}
	}
	return final
}

// giveDraft hands a table over as it is now.
func (f *fitter) giveDraft(t *table.Table) error {
	draft := t.Snapshot()
	f.drafts.Store(t.Def, draft)
	return f.Ready(draft.Dataset())
}
