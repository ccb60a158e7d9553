package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// ErrTimeout says that a run was stopped at its time limit.
var ErrTimeout = errors.New("it ran longer than --timeout")

// Repeat returns the plans of several runs of a query, after one that warms the cache.
// Without options.Analyze it returns one estimated plan.
func (c *Copy) Repeat(ctx context.Context, query *workload.Query, runs int, options Options) ([]*plan.Plan, error) {
	var plans []*plan.Plan
	for range 1 + runs {
		run, err := c.Once(ctx, query, options)
		if err != nil {
			return nil, err
		}
		if plans = append(plans, run); !options.Analyze {
			return plans, nil
		}
	}
	return plans[1:], nil
}

// Once returns the plan of one run.
func (c *Copy) Once(ctx context.Context, query *workload.Query, options Options) (*plan.Plan, error) {
	text, err := c.Explain(ctx, query, options)
	if sqlstate.Of(err) == sqlstate.Cancelled && options.Timeout > 0 && ctx.Err() == nil {
		return nil, fmt.Errorf("%w, %s", ErrTimeout, options.Timeout)
	} else if err != nil {
		return nil, err
	}
	return plan.Parse(text)
}

// Patience returns how long to wait for a query. One that production did not finish gets a few seconds at most.
func Patience(query *workload.Query, timeout time.Duration) time.Duration {
	const most = 10 * time.Second
	if query.StoppedAfter == 0 {
		return timeout
	}
	return max(min(query.StoppedAfter, most, cmp.Or(timeout, most)).Round(time.Millisecond), time.Millisecond)
}
