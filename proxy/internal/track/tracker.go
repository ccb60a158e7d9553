// Package track is the proxy's stopwatch: a state machine that is shown the bytes
// of one connection, times its statements, and takes plans out of the replies.
// It does no I/O and is not safe for concurrent use.
//
// The client's requests wait in a queue, and each reply answers the oldest. State
// therefore changes only when the server has confirmed it. The clock runs while
// the server owes a reply: from a Query, Sync or Flush until its answer. The
// statements answered in one such span form a batch, and share its time.
//
// Relaying never depends on the tracking. If replies stop matching requests, the
// tracker says so and only goes on hiding plans.
package track

import (
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
	"github.com/pgrepro/pgrepro/proxy/internal/words"
)

// Observer hears what a Tracker finds. Its methods must not block.
type Observer interface {
	// Login is shown the authentication messages, errors and cancel key that come
	// before the first ReadyForQuery. It returns the bytes to send in their place.
	Login(m wire.Message) []byte
	// Threshold returns the latency from which the session's statements are slow.
	Threshold(s *traffic.Session) time.Duration
	// Timed is called for every batch.
	Timed(latency time.Duration, statements int)
	Slow(s *traffic.Statement)
	Event(e Event)
}

// Event is something that the operator may want counted or explained.
type Event int

// The events.
const (
	PlanSeen          Event = iota
	PlanTooLarge            // a notice beyond MaxPlan was dropped
	PlanUnmatched           // a plan fitted no statement, or several
	PlanConverted           // plans travel to a client whose encoding may not hold them
	StatementTooLarge       // a slow statement was beyond MaxStatement
	StatementUnknown        // a slow portal was opened where the proxy could not see
	TrackingLost
)

// Config is shared by the trackers of all connections.
type Config struct {
	// MaxStatement is the size of the largest Query, Parse or Bind that is kept.
	MaxStatement int
	// MaxPlan is the size of the largest plan notice that is kept.
	MaxPlan int
	// PlanWait is how long a slow statement waits for a plan that may yet come.
	PlanWait time.Duration
	// ShowPlans leaves plan notices in the stream.
	ShowPlans bool
}

// Login describes how a connection was opened.
type Login struct {
	Parameters map[string]string
	// Untimed is for replication connections, which follow other rules.
	Untimed bool
	// HideLog means that the proxy, not the client, asked for LOG messages.
	HideLog bool
}

// Tracker follows one connection from just after its startup packet.
// Times are readings of any one monotonic clock.
type Tracker struct {
	config   *Config
	observer Observer
	login    Login

	client, server             wire.Reader
	clientBroken, serverBroken bool
	held                       heldMessage

	loggedIn bool
	stopped  bool // statements are no longer followed
	idle     bool // outside a transaction, and nothing sent since ReadyForQuery
	ended    bool // either side has announced the end
	showLog  bool // the client has asked for LOG messages itself

	queue    queue
	skipping bool // after an error, the server ignores all until Sync
	copying  bool // the server waits for the client's COPY data
	failed   bool // an error came since the last ReadyForQuery
	answered bool // the oldest request, a Query or FunctionCall, has had a result

	query      simpleQuery
	statements statements
	live       []*execution
	running    *execution
	batch      batch
	clock      clock
	waiting    bool // some execution has a deadline

	session *traffic.Session // replaced, never changed, since executions point to it
	dialect words.Dialect
	history history
	inBlock bool
	wrote   bool
}

// New returns a tracker for a connection whose startup packet has just been sent.
func New(config *Config, login Login, observer Observer) *Tracker {
	t := &Tracker{config: config, observer: observer, login: login, stopped: login.Untimed}
	t.client.Keep, t.server.Keep = t.keepRequest, keepReply
	t.session = &traffic.Session{
		User:        login.Parameters["user"],
		Database:    login.Parameters["database"],
		Application: login.Parameters["application_name"],
		Startup:     login.Parameters,
		Reported:    map[string]string{},
	}
	if t.session.Database == "" {
		t.session.Database = t.session.User
	}
	return t
}

// LoggedIn reports whether the first ReadyForQuery has passed.
func (t *Tracker) LoggedIn() bool { return t.loggedIn }

// Idle reports whether the connection could end now without losing any work.
func (t *Tracker) Idle() bool { return t.idle && t.server.Between() }

// Session returns who is connected.
func (t *Tracker) Session() *traffic.Session { return t.session }

// Active is the State of a connection to which the server owes a reply.
const Active = "active"

// State says what the connection is doing, and for how long.
func (t *Tracker) State(now time.Duration) (string, time.Duration) {
	quiet := now - t.clock.now
	switch {
	case !t.loggedIn:
		return "logging in", quiet
	case t.stopped:
		return "untracked", quiet
	case t.queue.owed > 0:
		return Active, t.clock.busy + t.clock.stalled + quiet
	case t.inBlock:
		return "idle in transaction", quiet
	}
	return "idle", quiet
}

// Interrupted reports whether an end of the server's stream here would be
// unannounced, and could be followed by a message that explains it.
func (t *Tracker) Interrupted() bool { return !t.ended && t.server.Between() && !t.login.Untimed }

// Stall notes that replies have begun, or ceased, to wait for the client to read.
func (t *Tracker) Stall(stalled bool, now time.Duration) {
	t.tick(now)
	t.clock.stalling = stalled
}

// Waiting reports whether Expire has to be called, PlanWait from now at the latest.
func (t *Tracker) Waiting() bool { return t.waiting }

// Expire hands over the slow statements that have waited long enough for their plans.
func (t *Tracker) Expire(now time.Duration) {
	t.tick(now)
	t.waiting = false
	for _, e := range t.live {
		if e.deadline != 0 {
			t.conclude(e, true)
		}
	}
}

// Close hands over whatever is slow and still unreported. A statement under way counts as
// timed out if its client left. If the server did, it counts as failed: it may have
// crashed the server, and nobody should run it again.
func (t *Tracker) Close(serverLeft bool, now time.Duration) {
	t.tick(now)
	if t.stopped {
		return
	}
	if e := t.underWay(); e != nil {
		if e.abandoned = !serverLeft; serverLeft {
			e.sqlState = connectionFailure
		}
		t.finish(e)
	}
	t.stop()
}

// lose gives up on a connection whose replies no longer match its requests.
func (t *Tracker) lose() {
	if !t.stopped {
		t.clock.busy = 0
		t.stop()
		t.observer.Event(TrackingLost)
	}
}

func (t *Tracker) stop() {
	t.endBatch()
	t.closePortals()
	t.sweep()
	t.stopped, t.waiting = true, false
	t.queue, t.statements, t.query, t.running = queue{}, statements{}, simpleQuery{}, nil
}
