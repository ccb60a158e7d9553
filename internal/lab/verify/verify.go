package verify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// Options says how to measure.
type Options struct {
	// Runs is the number of measured runs of each query, after one that warms the cache.
	Runs int
	// Timeout bounds one run. Zero is no bound.
	Timeout time.Duration
	// Distributions also counts the values of the constrained columns.
	Distributions bool
	Log           *slog.Logger
}

// Run checks the copy, and compares each of the workload's queries with its run there.
func Run(ctx context.Context, replica *replay.Copy, w *workload.Workload, options Options) (*Result, error) {
	r, err := Begin(ctx, replica, w)
	if err != nil {
		return nil, err
	}
	for i, captured := range w.Queries {
		options.Log.Debug("replaying", "query", captured.Label(), "number", i+1, "of", len(w.Queries))
		if r.Add(ctx, replica, captured, options); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return r, r.Finish(ctx, replica, options)
}

// Add runs one query on the copy, and compares it.
func (r *Result) Add(ctx context.Context, replica *replay.Copy, captured *workload.Query, options Options) *Query {
	q := newQuery(captured, replica.Record)
	if err := q.replay(ctx, replica, captured, r.conditions, options); err != nil {
		q.Error = err.Error()
	}
	q.Verdict, r.Queries = q.judge(), append(r.Queries, q)
	return q
}

// Finish sums up the queries that were added.
func (r *Result) Finish(ctx context.Context, replica *replay.Copy, options Options) error {
	if r.Conclude(); options.Distributions {
		return r.measureDistributions(ctx, replica)
	}
	return nil
}

// Begin checks the copy, and returns a result with no queries yet.
func Begin(ctx context.Context, replica *replay.Copy, w *workload.Workload) (*Result, error) {
	r := &Result{
		Database: w.Catalog.Database.Name, ProductionVersion: w.Catalog.Major(), CopyVersion: replica.Major(),
		Scale: replica.Record.Scale, Notes: []string{}, Problems: []Problem{},
	}
	// This comes first, because replaying a write restores the inputs of the tables it touches.
	if err := r.inspect(ctx, replica); err != nil {
		return nil, err
	}
	conditions := Conditions{OtherVersion: r.CopyVersion != r.ProductionVersion, Scales: scalesOf(replica)}
	if conditions.OtherVersion {
		r.note("The copy runs PostgreSQL %d and production %d, so their planners may choose differently.", r.CopyVersion, r.ProductionVersion)
	}
	if conditions.Scales == nil {
		r.Scale = 1
	} else {
		r.note("The copy holds %g of the large tables' rows. Row counts are compared after scaling, and times are not comparable.", r.Scale)
	}
	r.noteWarnings(replica.Record.Warnings)
	r.conditions = conditions
	return r, nil
}

func (r *Result) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (q *Query) note(format string, args ...any) {
	q.Notes = append(q.Notes, fmt.Sprintf(format, args...))
}

func (r *Result) noteWarnings(warnings []string) {
	const most = 10 // a partitioned table can give thousands
	for _, warning := range warnings[:min(len(warnings), most)] {
		r.note("synth warned: %s", warning)
	}
	if len(warnings) > most {
		r.note("synth gave %d more warnings, which the copy keeps in pgrepro.copy_warning.", len(warnings)-most)
	}
}

func scalesOf(replica *replay.Copy) (scales Scales) {
	for _, table := range replica.Record.Catalog.Tables {
		if share := replica.Share(table.Name); share < 1 {
			if scales == nil {
				scales = Scales{}
			}
			scales[table.Name] = share
		}
	}
	return scales
}

// newQuery gathers what is known of a query before it runs.
func newQuery(captured *workload.Query, record *copydb.Record) *Query {
	q := &Query{ID: captured.ID, Name: captured.Label(), Source: captured.Source, SQL: captured.SQL, Params: captured.Params}
	if len(captured.Plan) == 0 {
		q.Source = workload.NoPlan
	}
	if captured.Reason != "" {
		q.note("It was not measured in production: %s", captured.Reason)
	}
	if waited := captured.Waited(); waited != "" {
		q.note("In production it %s, which a copy does not reproduce.", waited)
	}
	for _, caveat := range captured.Caveats {
		q.note("About its capture: %s", caveat)
	}
	if slices.ContainsFunc(captured.Params, func(p workload.Param) bool { return p.Unknown }) {
		q.note("Parameters whose values were not captured are sent as NULL.")
	}
	if !slices.ContainsFunc(record.Queries, func(fitted *workload.Query) bool { return fitted.ID == captured.ID }) {
		q.note("The copy was not built for this query.")
	}
	for _, outcome := range record.Outcomes {
		if !slices.Contains(outcome.Queries, captured.ID) {
			continue
		}
		if outcome.Status != workload.Met {
			q.Unmet = append(q.Unmet, outcome)
		}
		for _, column := range outcome.Columns {
			if !slices.Contains(q.Columns, column) {
				q.Columns = append(q.Columns, column)
			}
		}
	}
	return q
}

func (q *Query) replay(ctx context.Context, replica *replay.Copy, captured *workload.Query, conditions Conditions, options Options) error {
	if q.Source == workload.NoPlan {
		planned, err := replica.Repeat(ctx, captured, 1, replay.Options{Timeout: options.Timeout})
		if errors.Is(err, replay.ErrTimeout) || err != nil && sqlstate.Of(err) == "" {
			return err
		} else if err != nil { // perhaps production could not plan it either
			q.note("The copy cannot plan it: %v", err)
		} else {
			q.Copy = Operators(planned[0].Root)
		}
		return nil
	}
	production, err := plan.Parse(captured.Plan)
	if err != nil {
		return err
	}
	if name := production.SystemTable(); name != "" {
		q.note("It reads the system catalog %s, which a copy cannot imitate, so it is not compared.", name)
		return nil
	}
	runs, err := replica.Repeat(ctx, captured, options.Runs, replay.Options{
		// What production did not run to its end, the copy only plans.
		Analyze: production.Measured(),
		Timeout: options.Timeout,
		// A re-run had a new server process, which pays for its first touch of each shared buffer.
		NewSession: captured.Source == workload.FromRerun,
	})
	if err != nil {
		return err
	}
	q.Comparison = Compare(production, runs, conditions)
	if q.Plan == Identical && !production.Measured() && captured.StoppedAfter > 0 && conditions.Scales == nil {
		return q.replayUnfinished(ctx, replica, captured, options)
	}
	q.noteWork()
	// Smaller gaps are what other hardware and other load give.
	const factor, leastMS = 3, 50
	if q.Plan == Identical && q.TimeRatio != nil && q.ProductionMS > factor*q.CopyMS && q.ProductionMS-q.CopyMS > leastMS {
		q.note("The copy is %.1f times as fast as production was.", 1 / *q.TimeRatio)
	}
	return nil
}

// replayUnfinished finds out whether the copy, like production, does not get to the end.
func (q *Query) replayUnfinished(ctx context.Context, replica *replay.Copy, captured *workload.Query, options Options) error {
	limit := replay.Patience(captured, options.Timeout)
	run, err := replica.Once(ctx, captured, replay.Options{Analyze: true, Timeout: limit})
	if errors.Is(err, replay.ErrTimeout) {
		q.stopped = true
		q.note("Production was stopped after %s, and the copy after %s.", captured.StoppedAfter.Round(time.Millisecond), limit)
		return nil
	} else if err == nil && run.ExecutionTime*Tolerance < float64(captured.StoppedAfter.Milliseconds()) {
		q.note("Production was stopped after %s, but the copy finishes in %.1f ms.", captured.StoppedAfter.Round(time.Millisecond), run.ExecutionTime)
	}
	return err
}
