package relay

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"syscall"
)

// maxAnswers bounds, in bytes, what TLS itself may owe a peer that asks for key updates and does not read.
const maxAnswers = 16 << 10

// tlsLeg is a socket's TLS, which its loop drives.
type tlsLeg struct {
	conn      *tls.Conn
	transport *transport
	buffers   tlsBuffers
	partial   []byte // the start of a record
	answers   int    // bytes of the backlog that reading has caused
}

// unwrap returns the socket of a connection, and its TLS if a loop can drive that.
func unwrap(conn net.Conn) (net.Conn, tlsLeg) {
	if secure, ok := conn.(*tls.Conn); ok {
		under, onTransport := secure.NetConn().(*transport)
		if buffers, ok := buffersOf(secure); ok && onTransport && len(under.early) == 0 {
			return under.Conn, tlsLeg{conn: secure, transport: under, buffers: buffers}
		}
	}
	return conn, tlsLeg{}
}

// read fills plain from the records at hand. Its error is EAGAIN once they are used up.
func (c *tlsLeg) read(plain []byte) (filled int, err error) {
	for n := 0; err == nil && filled < len(plain); filled += n {
		if c.buffers.empty() && !c.transport.ended {
			return filled, syscall.EAGAIN // as Read would, but it allocates on the way
		}
		n, err = c.conn.Read(plain[filled:])
	}
	return filled, err
}

// decrypt passes on all whole records. None may stay behind, where epoll would not report it.
func (k *socketLink) decrypt(s *socket, records []byte) {
	s.tls.buffers.lend(records)
	for plain := k.loop.plain; !k.closed && !s.ended; {
		filled, err := s.tls.read(plain)
		if answers := len(k.loop.sealed); answers > 0 {
			if k.sendSealed(s); len(s.backlog) > 0 {
				s.tls.answers += answers
			}
		}
		if filled > 0 && !k.closed {
			k.forward(s, plain[:filled])
		}
		if errors.Is(err, syscall.EAGAIN) {
			break
		}
		if err != nil && !k.closed {
			k.end(s, errors.Is(err, io.EOF))
		}
	}
	if rest := s.tls.buffers.takeBack(); len(rest) > 0 {
		s.tls.partial = append(s.tls.partial[:0], rest...)
	} else {
		s.tls.partial = nil
	}
}

func (k *socketLink) encrypt(to *socket, p []byte) {
	_, err := to.tls.conn.Write(p)
	if k.sendSealed(to); err != nil {
		k.writeFailed(to)
	}
}

// notifyClose tells a TLS peer that the end of the stream is meant.
func (k *socketLink) notifyClose(to *socket) {
	if to.tls.conn != nil && !k.closed {
		_ = to.tls.conn.CloseWrite()
		k.sendSealed(to)
	}
}

// sendSealed must follow every call into crypto/tls, since all links of a loop write to one buffer.
func (k *socketLink) sendSealed(to *socket) {
	l := k.loop
	k.sendRaw(to, l.sealed)
	if l.sealed = l.sealed[:0]; cap(l.sealed) > 2*loopBuffer {
		l.sealed = nil
	}
}
