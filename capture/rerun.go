package capture

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// customRuns is how often the server plans a prepared statement for its values before it considers a generic plan.
const customRuns = 5

// rerun runs the statement again. It returns why it could not, or "".
func (l *live) rerun(ctx context.Context) string {
	conn := l.conn
	if replica := l.capturer.replica; replica != nil {
		var err error
		if conn, err = replica.Dial(ctx, l.query.Session.Database); err != nil {
			return "the replica cannot be reached: " + side.Brief(err)
		}
		defer conn.Close()
		switch {
		case !conn.Standby: // its definitions need not be those that the guard checked
			return "the replica is not a physical standby"
		case l.outranksClient(conn):
			return "capture logs in to the replica as a superuser, and the client is not one"
		}
	}
	q := l.query
	generic, err := l.likelyGeneric(ctx)
	if err != nil {
		return "planning it failed with " + side.Brief(err)
	}
	took, reason := l.runOnce(ctx, conn, generic)
	if q.StoppedAfter > 0 && !l.sample.shared && l.estimate(ctx) == nil {
		budget := &l.capturer.budget
		budget.spend(time.Now(), l.countOtherwise(ctx, conn, l.disguise(), min(budget.left(time.Now()), furtherRuns*q.StoppedAfter)))
	}
	if reason != "" {
		return reason
	}
	// A generic plan that suits most values is a common cause of one slow call.
	if l.eitherPlan() && took < l.sample.latency/2 {
		first := *q
		if other, reason := l.runOnce(ctx, conn, !generic); reason == "" && other > 2*took && distance(other, l.sample.latency) < distance(took, l.sample.latency) {
			took = other
		} else {
			*q = first
		}
	}
	l.noteRerun(conn, took)
	return ""
}

func distance(a, b time.Duration) float64 { return math.Abs(math.Log(float64(a+1) / float64(b+1))) }

// runOnce runs the statement within the budget, and returns how long the server took.
func (l *live) runOnce(ctx context.Context, conn *side.Conn, generic bool) (took time.Duration, reason string) {
	budget, disguise := &l.capturer.budget, l.disguise()
	left := budget.left(time.Now())
	if left <= 0 || left < min(l.sample.latency, disguise.Timeout) && !l.sample.shared {
		return 0, fmt.Sprintf("re-runs may take %s an hour, and too little of that is left", budget.perHour)
	}
	disguise.Timeout = min(disguise.Timeout, left)
	l.query.Generic = generic
	var ran time.Duration
	err := conn.As(ctx, disguise, func(session *side.Session) error {
		l.noteRefused(session)
		if reason = l.missingSetting(ctx, session); reason != "" {
			return nil
		}
		started := time.Now()
		defer func() {
			ran = time.Since(started)
			budget.spend(time.Now(), ran)
		}()
		return l.explain(ctx, session, true)
	})
	switch {
	case timedOut(err, ran, disguise.Timeout):
		l.sample.shared = l.sample.shared && disguise.Timeout < l.sample.Threshold
		l.query.StoppedAfter = disguise.Timeout
		return 0, fmt.Sprintf("the re-run was stopped after %s", disguise.Timeout.Round(time.Millisecond))
	case err != nil && conn.Lost() && ctx.Err() == nil:
		l.sample.ended, l.sample.endedAt = "the re-run was ended by "+side.Brief(err), time.Now()
		return 0, l.sample.ended
	case err != nil:
		return 0, "the re-run failed with " + side.Brief(err)
	case reason != "":
		return 0, reason
	}
	measured, err := plan.Parse(l.query.Plan)
	if err != nil {
		return 0, err.Error()
	}
	return fromMilliseconds(measured.PlanningTime + measured.ExecutionTime), ""
}

// timedOut tells the statement timeout from an operator's cancel. The code is the same, and the message is translated.
func timedOut(err error, ran, timeout time.Duration) bool {
	return sqlstate.Of(err) == sqlstate.Cancelled && ran >= timeout.Truncate(time.Millisecond)
}

// missingSetting guards against a value that the client set out of sight, inside a function.
func (l *live) missingSetting(ctx context.Context, session *side.Session) string {
	for _, name := range l.verdict.Settings {
		if _, known := l.inForce[name]; known || !settings.Custom(name) || session.Has(ctx, name) {
			continue
		}
		if slices.Contains(l.verdict.Required, name) || session.FunctionMaySet(ctx, name) {
			return "it reads the setting " + name + ", and the session was not seen to set it"
		}
	}
	return ""
}

func (l *live) noteRefused(session *side.Session) {
	for _, name := range slices.Sorted(maps.Keys(session.Refused)) {
		// A standby's own memory and worker slots are fixed, and do not steer the planner.
		if name != "shared_buffers" && name != "max_worker_processes" {
			l.caveat("capture could not apply the client's %s", name)
		}
	}
}

func (l *live) noteRerun(conn *side.Conn, took time.Duration) {
	s, q := l.sample, l.query
	if conn != l.conn {
		l.caveat("re-run on the replica, whose rows and cache may differ")
	}
	if l.eitherPlan() {
		l.caveat("the client had prepared it, so its call may have used a custom or a generic plan")
	}
	if s.shared {
		s.latency, s.shared = took, false
		l.caveat("the client sent it in a batch of %d statements, so the time is the re-run's", s.Batch)
	} else if gap := s.latency - took; gap > took && gap > 10*time.Millisecond {
		l.caveat("the client waited %s, and the re-run took %s; it has no waits for locks, a warm cache, and no values to fetch or send",
			s.latency.Round(time.Millisecond), took.Round(10*time.Microsecond))
	}
	if measured, err := plan.Parse(q.Plan); err == nil && strings.HasPrefix(s.Tag, "SELECT") && s.wrapper == "" && !s.Piecewise && int64(measured.Root.Rows.Mean) != s.Rows {
		l.caveat("the client got %d rows, and the re-run %.0f", s.Rows, measured.Root.Rows.Mean)
	}
}

// eitherPlan reports whether the server was free to choose between a custom and a generic plan.
func (l *live) eitherPlan() bool {
	return len(l.query.Params) > 0 && l.inForce["plan_cache_mode"] == "auto" && (l.sample.Executions > customRuns || l.sample.Prepared != nil)
}

// likelyGeneric follows the server's rule, with these values standing in for those of the first runs.
func (l *live) likelyGeneric(ctx context.Context) (generic bool, err error) {
	if len(l.query.Params) > 0 && (l.lacksValues() || l.inForce["plan_cache_mode"] == "force_generic_plan") {
		return true, nil
	}
	if !l.eitherPlan() || l.sample.Executions <= customRuns {
		return false, nil
	}
	var costs [2]float64
	err = l.conn.As(ctx, l.disguise(), func(session *side.Session) error {
		for i := range costs {
			explained, err := session.Explain(ctx, side.Query{SQL: l.query.SQL, Types: l.types, Params: l.query.Params, Generic: i == 1}, false)
			if err != nil {
				return err
			}
			estimated, err := plan.Parse(explained.Plan)
			if err != nil {
				return err
			}
			costs[i] = estimated.Root.TotalCost
		}
		return nil
	})
	// A tie goes to the custom plan, which shows its values and is as good as the same.
	return costs[1] < costs[0], err
}

// estimate gets the plan without running the statement.
func (l *live) estimate(ctx context.Context) (err error) {
	q := l.query
	q.Plan, q.Source = nil, workload.NoPlan
	if q.Generic, err = l.likelyGeneric(ctx); err != nil {
		return err
	}
	return l.conn.As(ctx, l.disguise(), func(session *side.Session) error {
		l.noteRefused(session)
		return l.explain(ctx, session, false)
	})
}
