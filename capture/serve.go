package capture

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func (c *Capturer) captureLoop(ctx context.Context) {
	defer close(c.done)
	for t := range c.work {
		c.serve(ctx, t)
		c.queued.Add(-1)
	}
	// The other goroutine has ended. Of the samples that wait out a cool-down,
	// take those that cost no second re-run.
	for _, t := range c.tallies {
		if s := t.next; s != nil && !s.shared && (t.acquitted || !t.stored && (t.unreachable || time.Now().After(t.notBefore)) || s.OwnPlan() != nil && c.options.Plans != PlansRerun) {
			c.serve(ctx, t)
		}
	}
	c.flush()
}

// serve captures a tally's next sample, and starts its cool-down.
func (c *Capturer) serve(ctx context.Context, t *tally) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.paused {
		t.busy = false
		return
	}
	s := c.takeNext(t)
	ctx, end := c.interruptible(ctx)
	defer end()
	var err error
	if ctx.Err() != nil {
		c.dropped.Add(1)
	} else {
		c.mu.Unlock()
		err = c.captureAndStore(ctx, t, s)
		c.mu.Lock()
	}
	if t.busy = false; errors.Is(err, errKnown) {
		return
	}
	if err != nil && errors.Is(context.Cause(ctx), errPaused) {
		c.putBack(t, s)
		return
	}
	pause := c.options.CoolDown
	if _, t.unreachable = errors.AsType[*pgconn.ConnectError](err); t.unreachable {
		pause = min(pause, loginRetry)
	}
	switch {
	case t.unreachable && time.Since(s.endedAt) < restartWait: // the server may be restarting
		pause = loginRetry
		c.putBack(t, s)
	case err != nil:
		c.failed.Add(1)
		if c.complaints.due(err) {
			c.options.Log.Warn("a slow statement was not captured", "database", t.database, "fingerprint", s.identity.Fingerprint, "error", err)
		}
	}
	t.notBefore, t.acquitted = time.Now().Add(pause), s.fastInSlowBatch()
	if t.next != nil && t.measured && t.next.latency <= t.latency {
		c.takeNext(t)
		c.counted.Add(1)
	}
}

// putBack makes a sample the next again, in place of any that came meanwhile.
func (c *Capturer) putBack(t *tally, s *sample) {
	if c.takeNext(t) != nil {
		c.counted.Add(1)
	}
	t.next = s
	c.queuedBytes.Add(size(s.Statement))
}

func (c *Capturer) captureAndStore(ctx context.Context, t *tally, s *sample) error {
	defer c.survive()
	// The server enforces the timeouts. This one is for a server that has stopped answering.
	ctx, cancel := context.WithTimeout(ctx, (3+furtherRuns)*c.options.StatementTimeout+5*time.Minute)
	defer cancel()
	q, taken, err := c.capture(ctx, t, s)
	if err != nil {
		return err
	}
	if s.fastInSlowBatch() {
		c.ignored.Add(1)
		return nil
	}
	return c.store(t, s, q, taken)
}

func (c *Capturer) store(t *tally, s *sample, q *workload.Query, taken *catalog.Snapshot) error {
	c.mu.Lock()
	if !s.counted {
		t.pending.add(oneCall(s.latency))
	}
	calls := t.pending
	t.pending = totals{}
	c.mu.Unlock()

	// The sink takes Worst for the sample's own time, so a slower call is counted apart.
	q.Calls, q.Total, q.Worst = calls.calls, calls.total, s.latency
	err := c.sink.Put(q, taken)

	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		t.pending.add(calls)
		return err
	}
	if calls.worst > s.latency {
		t.pending.add(totals{worst: calls.worst})
	}
	t.stored, t.latency = true, max(t.latency, s.latency)
	t.measured = t.measured || q.Source == workload.FromNotice || q.Source == workload.FromRerun || len(q.Parts) > 0
	c.captured.Add(1)
	c.options.Log.Info("captured", "id", q.ID, "latency", s.latency, "plan", q.Source, "reason", q.Reason)
	return nil
}
