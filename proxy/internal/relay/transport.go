package relay

import (
	"crypto/tls"
	"io"
	"net"
	"syscall"
)

// Transport returns what to lay under a TLS connection so that an event loop can take it over.
// Its reads begin with early, the bytes that were already taken from conn.
func Transport(conn net.Conn, early []byte) net.Conn { return &transport{Conn: conn, early: early} }

// transport uses its socket until a loop takes over. From then on it has nothing
// to read, collects what is written, and never waits.
type transport struct {
	net.Conn
	early []byte
	out   *[]byte
	ended bool // the peer has closed its socket
}

func (t *transport) detach(out *[]byte) { t.Conn, t.early, t.out = closedConn, nil, out }

// closedConn answers the calls that are left, such as for deadlines, with an error.
var closedConn net.Conn = &net.TCPConn{}

func (t *transport) Read(p []byte) (int, error) {
	switch {
	case len(t.early) > 0:
		n := copy(p, t.early)
		t.early = t.early[n:]
		return n, nil
	case t.out == nil:
		return t.Conn.Read(p)
	case t.ended:
		return 0, io.EOF
	}
	return 0, syscall.EAGAIN // a temporary error, after which crypto/tls can go on in mid-record
}

// Write takes everything, since crypto/tls cannot resume a write.
func (t *transport) Write(p []byte) (int, error) {
	if t.out == nil {
		return t.Conn.Write(p)
	}
	*t.out = append(*t.out, p...)
	return len(p), nil
}

// bare returns the socket under a TLS connection, which closes without first writing.
func bare(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}
