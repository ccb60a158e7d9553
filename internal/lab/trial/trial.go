// Package trial measures what an index, a setting, a rewrite or a migration does to the captured
// queries on a copy, and leaves the copy as it was.
package trial

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Options says how to measure.
type Options struct {
	// Runs is the number of measured runs on each side, after one that warms the cache.
	Runs int
	// Timeout bounds one run. Zero is no bound.
	Timeout time.Duration
	// MaxSlowdown is how many times its former work a query may do. Zero is no limit.
	MaxSlowdown float64
}

// Run measures the queries before and after the change. On both sides the planner has production's inputs.
func Run(ctx context.Context, replica *replay.Copy, queries []*workload.Query, change Change, options Options) (*Result, error) {
	if change.rewrite != "" && len(queries) != 1 {
		return nil, fmt.Errorf("a rewrite replaces one query, but %d are chosen: name one with --query", len(queries))
	}
	// Find a misspelt setting before any query runs.
	if err := replica.Within(ctx, nil, replay.Options{Settings: change.settings}, func(pgx.Tx) error { return nil }); err != nil {
		return nil, err
	}
	r := &Result{Scale: replica.Record.Scale, Notes: []string{}}
	if r.Scale > 0 && r.Scale < 1 {
		r.Notes = append(r.Notes, fmt.Sprintf("The copy holds %g of the large tables' rows. Plans carry over to production; times do not.", r.Scale))
	}
	found, err := replica.Inspect(ctx)
	if err != nil {
		return nil, err
	}
	for _, message := range append(found.Missing, found.Added...) {
		r.Notes = append(r.Notes, "On both sides, "+message+".")
	}
	if len(found.Drift) > 0 {
		r.Notes = append(r.Notes, "The planner's inputs had drifted, and were restored first.")
	}
	if err := replica.Restore(ctx); err != nil {
		return nil, err
	}

	for _, captured := range queries {
		q := &Query{ID: captured.ID, Name: captured.Label()}
		brief := options
		brief.Timeout = replay.Patience(captured, options.Timeout)
		if q.Before, err = measure(ctx, replica, captured, nil, brief); err != nil {
			q.Error = "before the change: " + err.Error()
		}
		r.Queries = append(r.Queries, q)
	}
	measureAll := func(changed *replay.Copy) error {
		for i, captured := range queries {
			if q := r.Queries[i]; q.Error == "" {
				q.measureAfter(ctx, changed, *captured, change, options)
			}
		}
		return ctx.Err()
	}
	if change.migration == nil {
		return r, replica.Try(ctx, change.statements, func() error { return measureAll(replica) })
	}
	return r, replica.WithClone(ctx, func(clone *replay.Copy) (err error) {
		if r.Migration, err = change.migration.apply(ctx, clone); err != nil {
			return err
		}
		return measureAll(clone)
	})
}

func (q *Query) measureAfter(ctx context.Context, replica *replay.Copy, query workload.Query, change Change, options Options) {
	if change.rewrite != "" {
		query.SQL = change.rewrite
	}
	var err error
	if q.After, err = measure(ctx, replica, &query, change.settings, options); err != nil {
		q.Error = "after the change: " + err.Error()
		return
	}
	q.judge(options.MaxSlowdown)
	q.PlanChanged = !SamePlan(q.Before, q.After)
	before, after := q.Before.Plan.Root.Rows.Mean, q.After.Plan.Root.Rows.Mean
	if !q.Before.TimedOut && !q.After.TimedOut && before != after {
		q.Notes = append(q.Notes, fmt.Sprintf("It returned %.0f rows before and %.0f after: the results differ.", before, after))
	}
}

// measure runs a query. One that is too slow to finish still has a plan to compare.
func measure(ctx context.Context, replica *replay.Copy, query *workload.Query, settings map[string]string, options Options) (*Measurement, error) {
	how := replay.Options{Analyze: true, Timeout: options.Timeout, Settings: settings}
	runs, err := replica.Repeat(ctx, query, options.Runs, how)
	if err == nil {
		return Measure(runs), nil
	} else if !errors.Is(err, replay.ErrTimeout) {
		return nil, err
	}
	how.Analyze = false
	if runs, err = replica.Repeat(ctx, query, 1, how); err != nil {
		return nil, err
	}
	return &Measurement{MS: float64(options.Timeout) / float64(time.Millisecond), TimedOut: true, Plan: runs[0]}, nil
}
