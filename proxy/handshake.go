package proxy

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/proxy/internal/relay"
	"github.com/pgrepro/pgrepro/proxy/internal/track"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

const (
	alpnProtocol = "postgresql"
	tlsHandshake = 0x16 // the first byte of direct TLS
)

// The errors with which the proxy itself answers. Their codes are those that PostgreSQL would use.
var (
	shuttingDown   = wire.Fatal("57P01", "terminating connection because the proxy is shutting down")
	notAccepting   = wire.Fatal("57P03", "the proxy is shutting down")
	tooManyClients = wire.Fatal("53300", "too many clients already (the proxy's max-connections)")
	tlsRequired    = wire.Fatal("28000", "this proxy requires TLS: connect with sslmode=require, or start it with --allow-plaintext")
	unreachable    = wire.Fatal("08006", "cannot reach the PostgreSQL server; the proxy's log has the cause")
	upstreamLost   = wire.Fatal("08006", "the PostgreSQL server closed the connection unexpectedly")
	loginTimedOut  = wire.Fatal("57014", "the login took too long")
	internalError  = wire.Fatal("XX000", "internal error in the proxy")
)

// client is a connection during its handshake.
type client struct {
	conn   net.Conn
	in     *bufio.Reader
	secure bool
}

func newClient(conn net.Conn, secure bool) *client {
	return &client{conn: conn, in: bufio.NewReaderSize(conn, 512), secure: secure}
}

// unread takes what the client has sent beyond the packets read so far.
func (c *client) unread() []byte {
	rest := make([]byte, c.in.Buffered())
	_, _ = c.in.Read(rest)
	return rest
}

// handshake takes a new connection as far as the relay, or closes it.
func (s *Server) handshake(conn net.Conn) {
	ctx, cancel := context.WithTimeout(s.closing, s.options.LoginTimeout)
	defer cancel() // which closes conn, unless keep was called
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })

	c, packet, err := s.negotiate(newClient(conn, false))
	switch {
	case errors.Is(err, io.EOF) || s.closing.Err() != nil: // a port check, or a client that wanted TLS
	case err != nil:
		s.counters.refused.handshake.Add(1)
		s.log.warn("a client failed before its login", "client", conn.RemoteAddr().String(), "error", errors.Join(err, ctx.Err()))
	case packet.Code() == wire.CancelRequest:
		s.forwardCancel(ctx, packet)
		_ = c.conn.Close()
	default:
		if refusal := s.login(ctx, c, packet, keep); refusal != nil {
			_, _ = c.conn.Write(refusal)
			_ = c.conn.Close()
		}
	}
}

// negotiate settles encryption, and returns the first packet that is meant for the server.
func (s *Server) negotiate(c *client) (*client, wire.Startup, error) {
	offerTLS := s.policy.Load().Certificate != nil
	first, err := c.in.Peek(1)
	if err != nil {
		return nil, nil, io.EOF
	}
	if first[0] == tlsHandshake {
		if !offerTLS {
			return nil, nil, errors.New("it began with TLS, and the proxy has no certificate")
		}
		if c, err = s.secure(c, true); err != nil {
			return nil, nil, err
		}
	}
	asked := map[uint32]bool{}
	for {
		packet, err := wire.ReadStartup(c.in)
		if errors.Is(err, wire.ErrFraming) {
			_, _ = c.conn.Write(wire.Fatal("08P01", err.Error()))
		}
		if err != nil {
			return nil, nil, err
		}
		code := packet.Code()
		switch {
		case code != wire.SSLRequest && code != wire.GSSENCRequest:
			return c, packet, nil
		case asked[code] || c.secure:
			return nil, nil, errors.New("it asked for encryption twice")
		case c.in.Buffered() > 0:
			_, _ = c.conn.Write(wire.Fatal("08P01", "received unencrypted data after a request for encryption"))
			return nil, nil, errors.New("unencrypted data followed its request for encryption")
		case code == wire.SSLRequest && offerTLS:
			if _, err = c.conn.Write([]byte{'S'}); err == nil {
				c, err = s.secure(c, false)
			}
		default: // GSS encryption would run from end to end, and hide every statement
			_, err = c.conn.Write([]byte{'N'})
		}
		if err != nil {
			return nil, nil, err
		}
		asked[code] = true
	}
}

func (s *Server) secure(c *client, direct bool) (*client, error) {
	secured := tls.Server(relay.Transport(c.conn, c.unread()), s.tls)
	if err := secured.Handshake(); err != nil {
		return nil, fmt.Errorf("TLS: %w", err)
	}
	if direct && secured.ConnectionState().NegotiatedProtocol != alpnProtocol {
		return nil, fmt.Errorf("direct TLS needs the ALPN protocol %q", alpnProtocol)
	}
	return newClient(secured, true), nil
}

// forwardCancel returns once the server has acted and hung up. Clients wait for
// that before their next statement, which the cancel could otherwise hit.
func (s *Server) forwardCancel(ctx context.Context, packet wire.Startup) {
	var home *host // stays nil for a session that went through another proxy
	for _, session := range s.liveSessions() {
		if session.hasCancelKey(packet.Payload()) {
			home = session.host
		}
	}
	conn, _, err := s.upstream.Load().dial(ctx, home)
	if err != nil {
		s.log.warn("cannot forward a cancel request", "error", err)
		return
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	if _, err := conn.Write(packet); err == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

// login connects a client to the server, or returns the error with which to refuse it.
func (s *Server) login(ctx context.Context, c *client, packet wire.Startup, keep func() bool) (refusal []byte) {
	_, overTCP := c.conn.LocalAddr().(*net.TCPAddr)
	switch major := packet.Code() >> 16; {
	case major != 3:
		s.counters.refused.handshake.Add(1)
		return wire.Fatal("0A000", fmt.Sprintf("unsupported frontend protocol %d.%d", major, packet.Code()&0xffff))
	case overTCP && !c.secure && s.policy.Load().Certificate != nil && !s.options.AllowPlaintext:
		s.counters.refused.plaintext.Add(1)
		return tlsRequired
	case s.draining.Load():
		s.counters.refused.draining.Add(1)
		return notAccepting
	case !s.admit():
		s.counters.refused.limit.Add(1)
		s.log.warn("refused a client: max-connections is reached")
		return tooManyClients
	}

	login := s.describe(packet)
	if login.HideLog {
		packet = packet.With("client_min_messages", "log")
	}
	server, host, err := s.upstream.Load().dial(ctx, nil)
	if err != nil {
		s.leave(nil)
		s.counters.refused.upstream.Add(1)
		s.log.warn("cannot reach the upstream server", "error", err)
		return unreachable
	}
	session := s.newSession(c, host, login)
	early := c.unread()
	if len(early) > 0 && session.needsPassword {
		refusal = session.refusePasswordless()
	} else {
		session.tracker.FromClient(early, s.now())
		if _, err := server.Write(append(packet, early...)); err != nil {
			refusal = upstreamLost
		} else if deadline, _ := ctx.Deadline(); keep() && s.begin(session, c.conn, server, deadline) {
			return nil
		} else {
			refusal = notAccepting
		}
	}
	_ = server.Close()
	s.leave(nil)
	return refusal
}

func (s *Server) describe(packet wire.Startup) track.Login {
	parameters := packet.Parameters()
	login := track.Login{Parameters: parameters}
	switch strings.ToLower(parameters["replication"]) {
	case "", "false", "off", "no", "0":
	default:
		login.Untimed = true
		return login
	}
	// A plan that the client's encoding cannot hold would make its statement fail.
	switch strings.ToLower(strings.Trim(parameters["client_encoding"], "'")) {
	case "", "utf8", "utf-8", "unicode", "sql_ascii":
		ownLevel := bytes.Contains(bytes.ToLower(bytes.ReplaceAll(packet, []byte("-"), []byte("_"))), []byte("client_min_messages"))
		login.HideLog = s.options.RequestLogPlans && !ownLevel
	}
	return login
}

// begin hands both connections to the relay, unless the server has closed meanwhile.
func (s *Server) begin(session *session, client, server net.Conn, loginDeadline time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing.Err() != nil {
		return false
	}
	var start func()
	session.link, start = s.relay.Join(client, server, session)
	session.loginTimer = time.AfterFunc(time.Until(loginDeadline), session.endIfNotLoggedIn)
	s.sessions[session] = struct{}{}
	s.counters.accepted.Add(1)
	s.workers.Add(1)
	start()
	return true
}
