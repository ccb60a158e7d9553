// Package relay moves bytes between pairs of connections, with back-pressure and
// independently in each direction.
//
// On Linux, connections share a few epoll loops: a message costs one wait, one read
// and one write, and an idle connection holds no goroutine and no buffer, with TLS or
// without. Elsewhere each connection gets a goroutine for each direction.
package relay

import "net"

// Filter sees all that passes. Its methods may be called concurrently and must not block.
// A slice that it is given is valid only until the bytes it returns have been written.
type Filter interface {
	// FromClient and FromServer return the bytes to send on.
	FromClient(p []byte) []byte
	FromServer(p []byte) []byte
	// Stalled tells when the server's bytes begin and cease to wait for the client.
	Stalled(stalled bool)
	// ClientEnded tells that the client will send no more.
	ClientEnded()
	// ServerEnded returns the last bytes for the client.
	ServerEnded() []byte
	// Closed is called once, when both connections are closed.
	Closed()
}

// Link is a handle on a pair of connections being relayed. Its methods do not
// block, and may be called from a Filter or after the end.
type Link interface {
	// Inject sends a short message to the server. The filter must be holding back the client's bytes.
	Inject(p []byte)
	// DropServer ends the server's side. The client still gets the filter's last bytes.
	DropServer()
	// Abort ends both sides.
	Abort()
}

// Relay runs links.
type Relay struct {
	loops *loops // nil where there are none
}

// New starts a relay. With portable set, it uses goroutines for every link.
func New(portable bool) (*Relay, error) {
	if portable {
		return &Relay{}, nil
	}
	loops, err := startLoops()
	return &Relay{loops: loops}, err
}

// Join takes over both connections, after any TLS handshake. Nothing passes until start is called.
func (r *Relay) Join(client, server net.Conn, filter Filter) (link Link, start func()) {
	if r.loops != nil {
		if link, start, ok := r.loops.join(client, server, filter); ok {
			return link, start
		}
	}
	pair := &pair{client: client, server: server, filter: filter}
	return pair, func() { go pair.run() }
}

// Close stops the relay, whose links must all have ended.
func (r *Relay) Close() {
	if r.loops != nil {
		r.loops.stop()
	}
}
