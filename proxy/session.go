package proxy

import (
	"crypto/subtle"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/relay"
	"github.com/pgrepro/pgrepro/proxy/internal/track"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

var terminate = wire.Append(nil, wire.Terminate, nil)

// session joins one connection's relay, whose Filter it is, to its tracker, whose Observer it is.
type session struct {
	server       *Server
	host         *host
	link         relay.Link
	loginTimer   *time.Timer
	peer, user   string
	secureClient bool
	opened       time.Time

	mu            sync.Mutex
	tracker       *track.Tracker
	needsPassword bool // the client may not come in unless the server challenges it
	challenged    bool
	cancelKey     []byte
	planTimer     *time.Timer
	clientEnded   bool
	serverEnded   bool
	farewell      []byte // once set, nothing more passes, and the client gets this last
	broken        bool   // the tracker panicked
}

func (s *Server) newSession(c *client, host *host, login track.Login) *session {
	peer := c.conn.RemoteAddr()
	session := &session{
		server: s, host: host, peer: peer.String(), user: login.Parameters["user"], secureClient: c.secure, opened: time.Now(),
		needsPassword: !isLocal(peer) && !s.options.AllowPasswordless,
	}
	session.tracker = track.New(&s.tracking, login, session)
	return session
}

// unlock ends a call into the tracker. A panic in it costs this connection, and no other.
func (s *session) unlock() {
	if cause := recover(); cause != nil {
		s.broken = true
		s.server.log.warn("closed a connection after an internal error", "error", fmt.Sprint(cause), "stack", string(debug.Stack()))
		s.endLocked(internalError)
	}
	s.mu.Unlock()
}

func (s *session) FromClient(p []byte) []byte {
	s.mu.Lock()
	defer s.unlock()
	switch {
	case s.farewell != nil:
		return nil
	case s.needsPassword && !s.challenged:
		// The server would run these bytes before the proxy could see that it asks for no password.
		s.endLocked(s.refusePasswordless())
		return nil
	case s.server.draining.Load() && s.tracker.Idle():
		s.farewell = shuttingDown
		return terminate
	}
	s.tracker.FromClient(p, s.server.now())
	return p
}

func (s *session) FromServer(p []byte) []byte {
	s.mu.Lock()
	defer s.unlock()
	if s.farewell != nil {
		return nil
	}
	p = s.tracker.FromServer(p, s.server.now())
	if s.farewell != nil {
		return nil
	}
	s.watchForPlans()
	return p
}

func (s *session) Stalled(stalled bool) {
	s.mu.Lock()
	defer s.unlock()
	s.tracker.Stall(stalled, s.server.now())
}

func (s *session) ClientEnded() {
	s.mu.Lock()
	defer s.unlock()
	s.clientEnded = true
}

func (s *session) ServerEnded() []byte {
	s.mu.Lock()
	defer s.unlock()
	s.serverEnded = true
	switch {
	case s.farewell != nil && (!s.tracker.LoggedIn() || s.tracker.Interrupted()):
		return s.farewell
	case s.farewell != nil:
		return nil
	case s.tracker.Interrupted() && !s.clientEnded:
		return upstreamLost
	}
	return s.tracker.Withheld()
}

func (s *session) Closed() {
	defer s.server.workers.Done()
	defer s.server.leave(s)
	s.loginTimer.Stop()
	s.mu.Lock()
	defer s.unlock()
	if !s.broken {
		s.tracker.Close(s.serverEnded, s.server.now())
	}
}

// end disconnects the client with an error message.
func (s *session) end(farewell []byte) {
	s.mu.Lock()
	defer s.unlock()
	s.endLocked(farewell)
}

func (s *session) endLocked(farewell []byte) {
	if s.farewell == nil {
		s.farewell = farewell
	}
	s.link.DropServer()
}

func (s *session) endIfNotLoggedIn() {
	s.mu.Lock()
	defer s.unlock()
	if !s.tracker.LoggedIn() {
		s.server.counters.refused.handshake.Add(1)
		s.endLocked(loginTimedOut)
	}
}

// dismissIfIdle logs out on the client's behalf, so that the server sees an orderly end.
func (s *session) dismissIfIdle() {
	s.mu.Lock()
	defer s.unlock()
	if s.farewell == nil && s.tracker.Idle() {
		s.farewell = shuttingDown
		s.link.Inject(terminate)
	}
}

func (s *session) hasCancelKey(key []byte) bool {
	s.mu.Lock()
	defer s.unlock()
	return subtle.ConstantTimeCompare(key, s.cancelKey) == 1
}

// watchForPlans sees to it that no slow statement waits for its plan for ever.
func (s *session) watchForPlans() {
	if s.planTimer != nil || !s.tracker.Waiting() {
		return
	}
	s.planTimer = time.AfterFunc(s.server.options.PlanWait/4, func() {
		s.mu.Lock()
		defer s.unlock()
		s.planTimer = nil
		if !s.broken {
			s.tracker.Expire(s.server.now())
			s.watchForPlans()
		}
	})
}

func (s *session) Threshold(of *traffic.Session) time.Duration {
	return s.server.policy.Load().thresholdFor(of)
}

func (s *session) Timed(latency time.Duration, statements int) {
	s.server.counters.timed(latency, statements)
}

func (s *session) Slow(statement *Statement) {
	counters, policy := &s.server.counters, s.server.policy.Load()
	counters.slow.Add(1)
	switch {
	case policy.Paused:
		counters.skipped.paused.Add(1)
	case rand.Float64() >= policy.Sample:
		counters.skipped.sampling.Add(1)
	case s.server.options.OnSlow != nil:
		statement.ProcessID = s.processID()
		s.server.options.OnSlow(statement)
	}
}

func (s *session) Event(event track.Event) {
	counters, log := &s.server.counters, s.server.log
	switch event {
	case track.PlanSeen:
		counters.plans.Add(1)
	case track.PlanTooLarge:
		counters.plans.Add(1)
		counters.plansLost.tooLarge.Add(1)
		log.warn("dropped a plan larger than max-plan-size", "user", s.user)
	case track.PlanUnmatched:
		counters.plansLost.unmatched.Add(1)
	case track.PlanConverted:
		log.advise("auto_explain's plans may go to a client whose encoding lacks some of the server's characters. "+
			"A plan that holds one makes the client's statement fail (22P05): turn plan notices off for this role", "user", s.user)
	case track.StatementTooLarge:
		counters.slow.Add(1)
		counters.skipped.tooLarge.Add(1)
		log.warn("did not capture a slow statement larger than max-statement-size", "user", s.user)
	case track.StatementUnknown:
		counters.slow.Add(1)
		counters.skipped.unknownPortal.Add(1)
	case track.TrackingLost:
		counters.untracked.Add(1)
		log.warn("stopped timing a connection whose replies do not match its requests; it is still relayed", "client", s.peer, "user", s.user)
	}
}
