package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// The values of LiveOptions.Plans.
const (
	PlansAuto   = "auto"   // auto_explain's notice, else a guarded re-run, else an estimate
	PlansNotice = "notice" // never re-run
	PlansRerun  = "rerun"  // ignore notices
	PlansOff    = "off"    // keep the statement and the snapshot only
)

// LiveOptions steers a Capturer.
type LiveOptions struct {
	Options
	Plans string
	// Replica is the URL of a physical standby, on which all re-runs then take place.
	Replica string
	// AllowFunctions names functions that a re-run may call: name, schema.name or schema.*.
	AllowFunctions []string
	// Queue is how many statements may wait. Zero means 256.
	Queue int
	// CoolDown is the least time between two captures of one fingerprint.
	CoolDown time.Duration
	// Budget is how long re-runs may take in any hour. Zero means no limit.
	Budget time.Duration
}

// Stats counts what became of the statements that were submitted.
type Stats struct {
	Captured int64 // stored as a sample
	Counted  int64 // only added to the totals of their fingerprint
	Ignored  int64 // not queries, or the fast ones of a slow batch
	Dropped  int64 // the queue was full
	Failed   int64 // the catalogs could not be read, or the store not written
	Queued   int64 // waiting or under way now
}

const defaultRerunTimeout = 30 * time.Second

// maxQueuedBytes bounds the text, parameters and plans that wait.
const maxQueuedBytes = 32 << 20

// Capturer captures the proxy's slow statements in the background. One goroutine
// sorts them by fingerprint and keeps the totals; another talks to the server,
// for one statement at a time.
type Capturer struct {
	options LiveOptions
	sink    Sink
	server  atomic.Pointer[side.Server]
	replica *side.Server
	waits   waitLog
	// budget and complaints belong to the goroutine that talks to the server.
	budget     budget
	complaints complaints

	intake chan *traffic.Statement
	work   chan *tally

	mu       sync.Mutex
	tallies  map[tallyKey]*tally
	families map[familyKey][]*tally
	paused   bool
	// sorted is set once no more statements come.
	sorted bool
	// interrupt cancels the capture that is under way, and returns a channel that closes when it has ended.
	interrupt func() <-chan struct{}

	captured, counted, ignored, dropped, failed, queued, queuedBytes atomic.Int64

	// closing is held for writing while the intake is closed.
	closing sync.RWMutex
	closed  bool
	abort   context.CancelFunc
	done    chan struct{}
}

// New starts a Capturer. It checks the options, and does not connect.
func New(options LiveOptions, sink Sink) (*Capturer, error) {
	if min(options.StatementTimeout, options.LockTimeout, options.CoolDown, options.Budget, time.Duration(options.Queue)) < 0 {
		return nil, errors.New("capture's timeouts, cool-down, budget and queue must not be negative")
	}
	options.StatementTimeout = cmp.Or(options.StatementTimeout, defaultRerunTimeout)
	options.Options = options.withDefaults()
	options.Plans, options.Queue = cmp.Or(options.Plans, PlansAuto), cmp.Or(options.Queue, 256)
	options.Budget = cmp.Or(options.Budget, math.MaxInt64)
	if !slices.Contains([]string{PlansAuto, PlansNotice, PlansRerun, PlansOff}, options.Plans) {
		return nil, fmt.Errorf("plans is %q; use auto, notice, rerun or off", options.Plans)
	}
	c := &Capturer{
		options: options, sink: sink, budget: budget{perHour: options.Budget},
		intake: make(chan *traffic.Statement, options.Queue), work: make(chan *tally, options.Queue),
		tallies: map[tallyKey]*tally{}, families: map[familyKey][]*tally{}, done: make(chan struct{}),
	}
	if err := c.SetUpstream(options.Upstream); err != nil {
		return nil, err
	}
	if options.Replica != "" {
		replica, err := side.NewServer(options.Replica, options.LockTimeout)
		if err != nil {
			return nil, fmt.Errorf("replica: %w", err)
		}
		c.replica = replica.Neutral()
	}
	sqltext.Isolate() // this process relays production's traffic
	ctx, abort := context.WithCancel(context.Background())
	c.abort = abort
	go c.sortLoop()
	go c.captureLoop(ctx)
	return c, nil
}

// SetUpstream sends later captures to another server.
func (c *Capturer) SetUpstream(url string) error {
	server, err := side.NewServer(url, c.options.LockTimeout)
	if err != nil {
		return fmt.Errorf("upstream: %w", err)
	}
	c.server.Store(server.Neutral())
	return nil
}

// Submit hands over a slow statement and never waits. It reports false if the statement was dropped.
func (c *Capturer) Submit(slow *traffic.Statement) bool {
	c.closing.RLock()
	defer c.closing.RUnlock()
	c.queued.Add(1)
	if c.queuedBytes.Add(size(slow)) <= maxQueuedBytes && !c.closed {
		select {
		case c.intake <- slow:
			return true
		default:
		}
	}
	c.queued.Add(-1)
	c.queuedBytes.Add(-size(slow))
	c.dropped.Add(1)
	return false
}

func size(slow *traffic.Statement) int64 {
	bytes := len(slow.SQL)
	for _, param := range slow.Params {
		bytes += len(param)
	}
	for _, plan := range slow.Plans {
		bytes += len(plan.Text)
	}
	return int64(bytes)
}

// Stats returns the counters.
func (c *Capturer) Stats() Stats {
	return Stats{c.captured.Load(), c.counted.Load(), c.ignored.Load(), c.dropped.Load(), c.failed.Load(), c.queued.Load()}
}

// Close finishes the captures that wait or are under way. If ctx ends first, it
// cancels them on the server, and returns ctx's error.
func (c *Capturer) Close(ctx context.Context) error {
	c.closing.Lock()
	if !c.closed {
		c.closed = true
		close(c.intake)
	}
	c.closing.Unlock()
	defer c.abort()
	select {
	case <-c.done:
		return nil
	case <-ctx.Done():
		c.abort()
		<-c.done
		return ctx.Err()
	}
}
