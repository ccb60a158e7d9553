package advise

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// step is one change. A fix has a few.
type step struct {
	// sql is what production would run, and note what to know before it does.
	sql  []string
	note string

	// The copy gets the same effect from one of these.
	create         string
	index          *index
	prelude        []string
	vacuum         bool
	setting, value string
	rewrite        string

	// table is nil for what only one session sees.
	table      *catalog.Table
	diagnostic bool
	// unseen is set if it can help without changing the plan.
	unseen bool
}

func (s *step) key() string { return strings.Join(s.sql, ";") + s.rewrite }

func (s *step) needsBuilding() bool { return s.create != "" || s.index != nil }

// bench runs queries under changes. What it has built stays on the copy, and is hidden from the runs that do not ask for it.
type bench struct {
	replica *replay.Copy
	options Options
	// built is nil for a step that the server refused.
	built    map[string]*replay.Built
	deadline time.Time
}

func newBench(replica *replay.Copy, options Options) *bench {
	return &bench{replica: replica, options: options, built: map[string]*replay.Built{}}
}

func (b *bench) allow(d time.Duration) { b.deadline = time.Now().Add(d) }

func (b *bench) spent() bool { return time.Now().After(b.deadline) }

// limit returns the timeout of a run that is of no use if it takes longer than ms. Zero is no such bound.
func (b *bench) limit(ms float64) time.Duration {
	limit := time.Until(b.deadline)
	for _, bound := range []time.Duration{b.options.Timeout, time.Duration(ms * float64(time.Millisecond))} {
		if bound > 0 {
			limit = min(limit, bound)
		}
	}
	return max(limit, time.Millisecond).Round(time.Millisecond)
}

// fatal returns an error unless it only shows that a candidate is of no use.
func fatal(ctx context.Context, err error) error {
	if ctx.Err() == nil && (errors.Is(err, replay.ErrTimeout) || sqlstate.Of(err) != "") {
		return nil
	}
	return cmp.Or(ctx.Err(), err)
}

// build builds steps for as long as it may, and returns those that are ready to run.
func (b *bench) build(ctx context.Context, steps []*step, until time.Time) (ready []*step, err error) {
	changed := false
	for _, s := range steps {
		if _, known := b.built[s.key()]; s.needsBuilding() && !known && time.Now().Before(until) {
			built, err := b.create(ctx, s)
			if fatal(ctx, err) != nil {
				return nil, err
			} else if changed = true; err != nil {
				b.options.Log.Debug("not built", "sql", s.sql, "error", err)
				built = nil
			}
			b.built[s.key()] = built
		}
		if !s.needsBuilding() || b.built[s.key()] != nil {
			ready = append(ready, s)
		}
	}
	if changed {
		err = b.replica.Settle(ctx)
	}
	return ready, err
}

func (b *bench) create(ctx context.Context, s *step) (*replay.Built, error) {
	statement := s.create
	if s.index != nil {
		var schema string
		if s.index.trigrams {
			var err error
			if schema, err = b.replica.InstallTrigrams(ctx); err != nil {
				return nil, err
			}
		}
		statement = s.index.statement("", schema)
	}
	return b.replica.Build(ctx, []string{statement}, max(time.Until(b.deadline), time.Millisecond))
}

// keepOnly drops what was built for any other step.
func (b *bench) keepOnly(ctx context.Context, steps []*step) error {
	for key, built := range b.built {
		if built != nil && !slices.ContainsFunc(steps, func(s *step) bool { return s.key() == key }) {
			delete(b.built, key)
			if err := b.replica.Remove(ctx, built); err != nil {
				return err
			}
		}
	}
	return nil
}

// bytes returns the size that the steps' indexes would have in production.
func (b *bench) bytes(steps []*step) (sum int64) {
	for _, s := range steps {
		if s.index != nil {
			sum += int64(float64(b.built[s.key()].Bytes) / b.replica.Share(s.table.Name))
		}
	}
	return sum
}

// uses reports whether a plan reads the step's index.
func (b *bench) uses(p *plan.Plan, s *step) bool {
	return has(p, func(n *plan.Node) bool { return n.Index != "" && slices.Contains(b.built[s.key()].Names, n.Index) })
}

// under calls use with the query and the options that the steps make of it.
func (b *bench) under(ctx context.Context, query workload.Query, steps []*step, use func(*workload.Query, replay.Options) error) (err error) {
	options := replay.Options{Untimed: true, Settings: map[string]string{}}
	for key, built := range b.built {
		if built != nil && !slices.ContainsFunc(steps, func(s *step) bool { return s.key() == key }) {
			options.Prelude = append(options.Prelude, built.Drop...)
		}
	}
	unsettled := false // ANALYZE and VACUUM write pg_class outside the transaction
	for _, s := range steps {
		options.Prelude, query.SQL = append(options.Prelude, s.prelude...), cmp.Or(s.rewrite, query.SQL)
		if unsettled = unsettled || s.vacuum || s.prelude != nil; s.vacuum {
			err = errors.Join(err, b.replica.Vacuum(ctx, s.table.Name))
		}
		if s.setting != "" {
			options.Settings[s.setting] = s.value
		}
	}
	if err == nil {
		err = use(&query, options)
	}
	if unsettled {
		err = cmp.Or(b.replica.Settle(ctx), err)
	}
	return err
}

func (b *bench) plan(ctx context.Context, query *workload.Query, steps []*step) (p *plan.Plan, err error) {
	err = b.under(ctx, *query, steps, func(query *workload.Query, options replay.Options) (err error) {
		p, err = b.replica.Once(ctx, query, options)
		return err
	})
	return p, err
}

const (
	// longRun is the milliseconds from which one run says enough.
	longRun = 1500
	// A quick query is run more often than was asked, up to mostRuns, while that takes less than briefRuns.
	mostRuns, briefRuns = 7, 300 * time.Millisecond
)

// run measures a query by its fastest run.
func (b *bench) run(ctx context.Context, query *workload.Query, steps []*step, limit time.Duration) (best *trial.Measurement, err error) {
	err = b.under(ctx, *query, steps, func(query *workload.Query, options replay.Options) error {
		options.Analyze, options.Timeout = true, limit
		for runs, began := 0, time.Now(); runs <= b.options.Runs || runs < mostRuns && time.Since(began) < briefRuns; runs++ {
			run, err := b.replica.Once(ctx, query, options)
			if best != nil && errors.Is(err, replay.ErrTimeout) {
				break
			} else if err != nil {
				return err
			}
			if best == nil || run.ExecutionTime < best.MS {
				best = trial.Measure([]*plan.Plan{run})
			}
			if best.MS > longRun || b.spent() {
				break
			}
		}
		return nil
	})
	return best, err
}

// digest tells a query's rows from other rows.
func (b *bench) digest(ctx context.Context, query *workload.Query, steps []*step) (digest string, err error) {
	err = b.under(ctx, *query, steps, func(query *workload.Query, options replay.Options) (err error) {
		options.Timeout = b.limit(0)
		digest, err = b.replica.Digest(ctx, *query, options)
		return err
	})
	return digest, err
}
