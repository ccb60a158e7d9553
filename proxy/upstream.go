package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/sql/conninfo"
	"github.com/pgrepro/pgrepro/proxy/internal/relay"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

const defaultConnectTimeout = 10 * time.Second

// upstream is the server behind the proxy: its hosts, to be tried in order.
type upstream struct {
	url     string
	hosts   []*host
	timeout time.Duration
	open    pgconn.DialFunc
	// choosy is set if the URL has target_session_attrs.
	choosy bool
	warn   func(message string, args ...any)
}

type host struct {
	network, address string
	tls              *tls.Config // nil for plaintext
	optionalTLS      bool
	attempts         []*pgconn.FallbackConfig
	role             role
}

// connected is a connection to one of the hosts.
type connected struct {
	net.Conn
	host *host
}

func parseUpstream(url string, warn func(string, ...any)) (*upstream, error) {
	config, err := conninfo.Parse(url)
	if err != nil {
		return nil, fmt.Errorf("upstream: %w", err)
	}
	u := &upstream{
		url: url, timeout: cmp.Or(config.ConnectTimeout, defaultConnectTimeout), open: config.DialFunc,
		choosy: config.ValidateConnect != nil, warn: warn,
	}
	for _, attempts := range conninfo.ByHost(&config.Config) {
		first := attempts[0]
		h := &host{attempts: attempts, optionalTLS: attempts[len(attempts)-1].TLSConfig == nil}
		h.network, h.address = pgconn.NetworkAddress(first.Host, first.Port)
		if first.TLSConfig != nil {
			// A client certificate is capture's identity. Presented here, it would log in every client.
			h.tls = first.TLSConfig.Clone()
			h.tls.Certificates, h.tls.GetClientCertificate = nil, nil
		}
		u.hosts = append(u.hosts, h)
	}
	return u, nil
}

// leadsTo reports whether a host is plainly the given listener, which would make the proxy call itself without end.
func (u *upstream) leadsTo(listener net.Addr) bool {
	return slices.ContainsFunc(u.hosts, func(h *host) bool {
		tcp, ok := listener.(*net.TCPAddr)
		name, port, _ := net.SplitHostPort(h.address)
		if !ok || port != strconv.Itoa(tcp.Port) {
			return h.address == listener.String()
		}
		ip := net.ParseIP(name)
		if name == "localhost" {
			ip = net.IPv4(127, 0, 0, 1)
		}
		return ip.Equal(tcp.IP) || ip.IsLoopback() && tcp.IP.IsUnspecified()
	})
}

// dial connects to the given host, or if that is nil to the first that answers and suits.
func (u *upstream) dial(ctx context.Context, only *host) (net.Conn, *host, error) {
	if only != nil {
		conn, err := u.connect(ctx, only, false)
		return conn.Conn, only, err
	}
	conn, err := u.choose(ctx)
	return conn.Conn, conn.host, err
}

func (u *upstream) connect(ctx context.Context, h *host, mustSuit bool) (connected, error) {
	ctx, cancel := context.WithTimeout(ctx, u.timeout)
	defer cancel()
	conn, err := h.dial(ctx, u.open)
	if err == nil && mustSuit {
		if err = u.suits(ctx, h); err != nil {
			_ = conn.Close()
		}
	}
	if err != nil {
		return connected{}, err
	}
	return connected{conn, h}, nil
}

func (h *host) dial(ctx context.Context, open pgconn.DialFunc) (net.Conn, error) {
	conn, err := open(ctx, h.network, h.address)
	if err != nil || h.tls == nil {
		return conn, err
	}
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	secured, err := h.secure(conn)
	if !keep() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("TLS with %s: %w", h.address, err)
	}
	return secured, nil
}

func (h *host) secure(conn net.Conn) (net.Conn, error) {
	if _, err := conn.Write(wire.NewStartup(wire.SSLRequest, nil)); err != nil {
		return nil, err
	}
	var answer [2]byte
	n, err := conn.Read(answer[:])
	switch {
	case err != nil:
		return nil, err
	case answer[0] != 'S' && answer[0] != 'N':
		return nil, errors.New("the server gave an error in place of an answer; it may be unable to start a process")
	case n > 1:
		return nil, errors.New("unencrypted data followed the server's answer")
	case answer[0] == 'N' && h.optionalTLS:
		return conn, nil
	case answer[0] == 'N':
		return nil, errors.New("the server does not offer it, and the upstream's sslmode requires it")
	}
	secured := tls.Client(relay.Transport(conn, nil), h.tls)
	return secured, secured.Handshake()
}
