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

	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

const defaultConnectTimeout = 10 * time.Second

// upstream is the server behind the proxy: its hosts, to be tried in order.
type upstream struct {
	hosts   []*host
	timeout time.Duration
}

type host struct {
	network, address string
	tls              *tls.Config // nil for plaintext
	optionalTLS      bool
}

func parseUpstream(url string) (*upstream, error) {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return nil, errors.New("upstream: " + safetext.MaskPasswords(err.Error()))
	}
	u := &upstream{timeout: cmp.Or(config.ConnectTimeout, defaultConnectTimeout)}
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	for _, attempt := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		network, address := pgconn.NetworkAddress(attempt.Host, attempt.Port)
		// sslmode=prefer and allow list a host twice, with and without TLS.
		if n := len(u.hosts); n > 0 && u.hosts[n-1].address == address {
			u.hosts[n-1].optionalTLS = u.hosts[n-1].optionalTLS || attempt.TLSConfig == nil
			continue
		}
		h := &host{network: network, address: address}
		if attempt.TLSConfig != nil {
			// A client certificate is capture's identity. Presented here, it would log in every client.
			h.tls = attempt.TLSConfig.Clone()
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

// dial connects to the given host, or if that is nil to the first that answers.
func (u *upstream) dial(ctx context.Context, only *host) (net.Conn, *host, error) {
	var errs []error
	for _, h := range u.hosts {
		if only != nil && h != only {
			continue
		}
		attempt, cancel := context.WithTimeout(ctx, u.timeout)
		conn, err := h.dial(attempt)
		cancel()
		if err == nil {
			return conn, h, nil
		}
		errs = append(errs, err)
	}
	return nil, nil, errors.Join(errs...)
}

func (h *host) dial(ctx context.Context) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, h.network, h.address)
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
	secured := tls.Client(conn, h.tls)
	return secured, secured.Handshake()
}
