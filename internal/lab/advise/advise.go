// Package advise says why each query is slow, and looks for its fix. Candidates come from the
// measured plan. Each is built and run on the copy, and only what was faster there is offered.
package advise

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Options bounds the search.
type Options struct {
	Budget time.Duration
	// Runs is how often a promising candidate is run. The fastest counts.
	Runs int
	// Timeout bounds one run. Zero leaves that to the budget.
	Timeout time.Duration
	// Distributions also counts the values of the constrained columns.
	Distributions bool
	Log           *slog.Logger
}

// searchShare is the part of the budget that goes to finding fixes. The rest shows what they do to each other's queries.
const searchShare = 0.75

// subject is a query that is being advised on.
type subject struct {
	*Query
	captured *workload.Query
	// production is nil if the query was captured without a plan.
	production *plan.Plan
}

type adviser struct {
	Options
	bench    *bench
	subjects []*subject
}

// Run advises on the workload's queries, and leaves the copy as it was.
func Run(ctx context.Context, replica *replay.Copy, w *workload.Workload, options Options) (*Result, error) {
	a := &adviser{Options: options, bench: newBench(replica, options)}
	r := &Result{Queries: []*Query{}, Notes: []string{}}
	end := time.Now().Add(options.Budget)
	searchEnd := time.Now().Add(time.Duration(searchShare * float64(options.Budget)))
	err := replica.Experiment(ctx, func() (err error) {
		if r.Verified, err = verify.Begin(ctx, replica, w); err != nil {
			return err
		}
		for i, captured := range w.Queries {
			a.bench.allow(time.Until(searchEnd) / time.Duration(len(w.Queries)-i) / 2)
			s, err := a.examine(ctx, captured, r.Verified)
			if err != nil {
				return err
			}
			if r.Queries = append(r.Queries, s.Query); s.Before != nil {
				a.subjects = append(a.subjects, s)
			}
		}
		for i, s := range a.subjects {
			a.Log.Info("looking for a fix", "query", s.Name, "number", i+1, "of", len(a.subjects))
			// Most queries leave time over, so the early ones may take more than an even share.
			left := time.Until(searchEnd)
			a.bench.allow(min(left, left*3/time.Duration(2*(len(a.subjects)-i))))
			if err := a.search(ctx, s); err != nil {
				return err
			}
		}
		a.Log.Info("trying the fixes on the other queries")
		a.bench.allow(time.Until(end) * 2 / 3)
		if err := a.crossCheck(ctx); err != nil {
			return err
		}
		a.bench.allow(time.Until(end) * 5 / 6)
		r.Set, err = a.smallestSet(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	r.Notes = append(r.Notes, r.Verified.Notes...)
	for _, problem := range r.Verified.Problems {
		r.Notes = append(r.Notes, "The copy has changed since it was built: "+problem.Message+".")
	}
	return r, r.Verified.Finish(ctx, replica, verify.Options{Distributions: options.Distributions})
}

// examine measures a query as it is, and says why it is slow.
func (a *adviser) examine(ctx context.Context, captured *workload.Query, verified *verify.Result) (*subject, error) {
	a.Log.Info("measuring", "query", captured.Label())
	s := &subject{Query: &Query{ID: captured.ID, Name: captured.Label(), Fixes: []*Fix{}}, captured: captured}
	s.production, _ = plan.Parse(captured.Plan) // verify reports a damaged one
	limit := replay.Patience(captured, a.bench.limit(0))
	checked := verified.Add(ctx, a.bench.replica, captured, verify.Options{Runs: 1, Timeout: limit})
	s.Verdict = checked.Verdict

	var err error
	if s.Before, err = a.bench.run(ctx, captured, nil, limit); errors.Is(err, replay.ErrTimeout) {
		s.Before = &trial.Measurement{MS: float64(limit.Milliseconds()), TimedOut: true}
		s.Before.Plan, err = a.bench.plan(ctx, captured, nil)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil {
		s.Before = nil
		s.note("It fails on the copy: %v", err)
	}
	if s.Diagnosis = s.diagnose(checked); captured.Waited() != "" {
		s.Diagnosis = "In production it mostly " + captured.Waited() + ". " + s.Diagnosis
	}
	return s, nil
}

func (q *Query) note(format string, args ...any) {
	q.Notes = append(q.Notes, fmt.Sprintf(format, args...))
}
