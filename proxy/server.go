// Package proxy relays PostgreSQL connections, one upstream connection for each
// client, and hands the statements that were slow to a callback.
//
// Clients log in as themselves and get the server's own bytes, less auto_explain's
// plan notices. A connection passes through three layers:
//
//	handshake  TLS, cancel requests and the startup packet, on a goroutine of its own
//	relay      moves the bytes from then on (internal/relay)
//	track      is shown those bytes, times statements and takes out plans (internal/track)
//
// All methods of Server are safe for concurrent use.
package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/relay"
	"github.com/pgrepro/pgrepro/proxy/internal/track"
)

// Statement is a slow statement, with its parameters, session and plan.
type Statement = traffic.Statement

// The defaults for Options.
const (
	DefaultMaxStatement = 1 << 20
	DefaultMaxPlan      = 4 << 20
	DefaultLoginTimeout = time.Minute
)

// Options is what stays fixed while a Server runs.
type Options struct {
	// Upstream is a libpq connection string. Its login is used only to check target_session_attrs.
	Upstream string
	// Listen holds host:port addresses and paths of Unix sockets.
	Listen []string
	// Listeners, if there are any, are served in place of Listen. The Server closes them.
	Listeners []net.Listener
	// AllowPlaintext admits TCP clients without TLS although there is a certificate.
	AllowPlaintext bool
	// AllowPasswordless admits clients from other machines whom the server asks for no password.
	AllowPasswordless bool
	// LoginTimeout bounds the time from a client's connecting to its first ReadyForQuery.
	LoginTimeout time.Duration

	// OnSlow gets the slow statements. It runs on the relay's goroutines, and must not block.
	OnSlow func(*Statement)
	// MaxStatement and MaxPlan are the sizes in bytes beyond which a message is relayed but not kept.
	MaxStatement, MaxPlan int
	// PlanWait is how long a slow SELECT in an open transaction waits for auto_explain's plan.
	PlanWait time.Duration
	// ShowPlans passes auto_explain's notices on to clients.
	ShowPlans bool
	// RequestLogPlans asks the server for LOG messages, the level at which auto_explain
	// writes by default, and hides them from clients.
	RequestLogPlans bool

	Log *slog.Logger

	portable bool // tests run both relays
}

// Server is a running proxy.
type Server struct {
	options   Options
	tracking  track.Config
	upstream  atomic.Pointer[upstream]
	relay     *relay.Relay
	listeners []net.Listener
	tls       *tls.Config
	log       *throttledLog
	counters  counters
	epoch     time.Time

	policy   atomic.Pointer[Policy]
	draining atomic.Bool

	// closing ends the handshakes under way, and workers counts the sessions.
	closing context.Context
	close   context.CancelFunc
	workers sync.WaitGroup
	// arriving counts the listeners and the handshakes.
	arriving sync.WaitGroup
	shutdown sync.Once

	mu       sync.Mutex
	sessions map[*session]struct{}
	admitted int // sessions, and logins on their way upstream
}

// Start listens and serves until Shutdown. The upstream server need not be running.
func Start(options Options, policy Policy) (*Server, error) {
	options.LoginTimeout = cmp.Or(options.LoginTimeout, DefaultLoginTimeout)
	s := &Server{
		options: options,
		tracking: track.Config{
			MaxStatement: cmp.Or(options.MaxStatement, DefaultMaxStatement),
			MaxPlan:      max(cmp.Or(options.MaxPlan, DefaultMaxPlan), 1<<10),
			PlanWait:     options.PlanWait,
			ShowPlans:    options.ShowPlans,
		},
		log:      newThrottledLog(options.Log),
		epoch:    time.Now(),
		sessions: map[*session]struct{}{},
	}
	s.tls = &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{alpnProtocol},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.policy.Load().Certificate, nil },
	}
	err := s.SetPolicy(policy)
	if err != nil {
		return nil, err
	}
	if s.listeners = options.Listeners; len(s.listeners) == 0 {
		if s.listeners, err = listenAll(options.Listen); err != nil {
			return nil, err
		}
	}
	if err := s.SetUpstream(options.Upstream); err != nil {
		closeAll(s.listeners)
		return nil, err
	}
	if s.relay, err = relay.New(options.portable); err != nil {
		closeAll(s.listeners)
		return nil, err
	}
	s.closing, s.close = context.WithCancel(context.Background())
	for _, listener := range s.listeners {
		s.arriving.Go(func() { s.accept(listener) })
	}
	return s, nil
}

// Addrs returns the addresses listened on, in the order of Options.Listen.
func (s *Server) Addrs() []net.Addr {
	addrs := make([]net.Addr, len(s.listeners))
	for i, listener := range s.listeners {
		addrs[i] = listener.Addr()
	}
	return addrs
}

// SetUpstream sends new connections to another server. The open ones stay where they are.
func (s *Server) SetUpstream(url string) error {
	next, err := parseUpstream(url, s.log.warn)
	if err != nil {
		return err
	}
	for _, listener := range s.listeners {
		if next.leadsTo(listener.Addr()) {
			return fmt.Errorf("the upstream server is the proxy's own address, %s", listener.Addr())
		}
	}
	s.upstream.Store(next)
	return nil
}

// Ready returns nil if a new client could now reach the upstream server, and one that suits target_session_attrs.
func (s *Server) Ready(ctx context.Context) error {
	if s.draining.Load() {
		return errors.New("the proxy is shutting down")
	}
	conn, _, err := s.upstream.Load().dial(ctx, nil)
	if err == nil {
		_ = conn.Close()
	}
	return err
}

// Shutdown refuses new logins, and ends each session as soon as it is idle outside a
// transaction. When ctx ends it cuts off the rest, and returns how many those were.
func (s *Server) Shutdown(ctx context.Context) (cut int) {
	s.shutdown.Do(func() {
		s.draining.Store(true)
		// The listeners stay open meanwhile, since cancel requests come through them.
		poll := time.NewTicker(20 * time.Millisecond)
		defer poll.Stop()
		for s.connections() > 0 && ctx.Err() == nil {
			for _, session := range s.liveSessions() {
				session.dismissIfIdle()
			}
			select {
			case <-poll.C:
			case <-ctx.Done():
			}
		}
		closeAll(s.listeners)
		s.close()
		s.arriving.Wait()
		cut = s.cutOff()
		s.workers.Wait()
		s.relay.Close()
	})
	return cut
}

// cutOff ends every session. Each client has a moment to take its error message.
func (s *Server) cutOff() int {
	sessions := s.liveSessions()
	for _, session := range sessions {
		session.end(shuttingDown)
		time.AfterFunc(time.Second, session.link.Abort)
	}
	return len(sessions)
}

func (s *Server) liveSessions() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sessions))
}

func (s *Server) connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.admitted
}

// admit takes one of the places under the connection limit.
func (s *Server) admit() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if limit := s.policy.Load().MaxConnections; limit > 0 && s.admitted >= limit {
		return false
	}
	s.admitted++
	return true
}

// leave gives a place back. The session is nil if it never began.
func (s *Server) leave(session *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.admitted--
	delete(s.sessions, session)
}

func (s *Server) now() time.Duration { return time.Since(s.epoch) }
