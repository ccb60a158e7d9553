package relay

import (
	"sync"

	"golang.org/x/sys/unix"
)

// socket is one end of a socketLink.
type socket struct {
	link *socketLink
	peer *socket
	fd   int
	tls  tlsLeg // zero for plaintext
	// backlog is what this socket has not yet accepted. Until it has, its peer is not read.
	backlog  []byte
	borrowed *[]byte // behind backlog
	ended    bool    // nothing more is to be read from it
	ending   bool    // its writing half is to be shut after the backlog
	watched  uint32  // the events that epoll reports
}

var backlogs = sync.Pool{New: func() any { return new([]byte) }}

// socketLink is a pair of sockets on a loop, whose goroutine alone touches it.
type socketLink struct {
	loop           *loop
	client, server socket
	filter         Filter
	closed         bool
}

func newSocketLink(l *loop, client, server socket, filter Filter) *socketLink {
	k := &socketLink{loop: l, client: client, server: server, filter: filter}
	k.client.peer, k.server.peer = &k.server, &k.client
	for _, s := range k.sockets() {
		if s.link = k; s.tls.conn != nil {
			s.tls.transport.detach(&l.sealed)
		}
	}
	return k
}

func (k *socketLink) sockets() [2]*socket { return [2]*socket{&k.client, &k.server} }

// start passes on what crypto/tls has read ahead during the handshake.
func (k *socketLink) start() {
	for _, s := range k.sockets() {
		if s.tls.conn != nil {
			k.decrypt(s, s.tls.buffers.records.Bytes())
		}
	}
}

func (k *socketLink) register() {
	if k.closed {
		return
	}
	l := k.loop
	if missing := max(k.client.fd, k.server.fd) + 1 - len(l.sockets); missing > 0 {
		l.sockets = append(l.sockets, make([]*socket, missing)...)
	}
	l.sockets[k.client.fd], l.sockets[k.server.fd] = &k.client, &k.server
	k.update()
}

func (k *socketLink) serve(s *socket, events uint32) {
	const trouble = unix.EPOLLERR | unix.EPOLLHUP
	if len(s.backlog) > 0 && events&(unix.EPOLLOUT|trouble) != 0 {
		k.flush(s)
	}
	if !k.closed && s.readable() && events&(unix.EPOLLIN|trouble) != 0 {
		k.receive(s)
	}
	k.update()
}

func (s *socket) readable() bool {
	return !s.ended && len(s.peer.backlog) == 0 && s.tls.answers < maxAnswers
}

func (k *socketLink) receive(s *socket) {
	kept := copy(k.loop.buffer, s.tls.partial)
	n, errno := transfer(unix.SYS_RECVFROM, s.fd, k.loop.buffer[kept:])
	switch chunk := k.loop.buffer[:kept+n]; {
	case errno == unix.EAGAIN:
	case errno == 0 && s.tls.conn != nil:
		s.tls.transport.ended = n == 0
		k.decrypt(s, chunk)
	case n > 0:
		k.forward(s, chunk)
	default:
		k.end(s, errno == 0)
	}
}

func (k *socketLink) forward(from *socket, p []byte) {
	if from == &k.client {
		k.send(&k.server, k.filter.FromClient(p))
	} else {
		k.send(&k.client, k.filter.FromServer(p))
	}
}

// end acts on the end of what s sends.
func (k *socketLink) end(s *socket, orderly bool) {
	switch {
	case s == &k.server:
		k.endServer()
	case orderly:
		s.ended, k.server.ending = true, true
		k.filter.ClientEnded()
		k.notifyClose(&k.server)
	default:
		k.close()
	}
}

func (k *socketLink) endServer() {
	if !k.server.ended {
		k.server.ended, k.client.ended = true, true
		k.server.release()
		k.send(&k.client, k.filter.ServerEnded())
		k.notifyClose(&k.client)
	}
}

func (k *socketLink) send(to *socket, p []byte) {
	if to.tls.conn != nil && len(p) > 0 {
		k.encrypt(to, p)
	} else {
		k.sendRaw(to, p)
	}
}

func (k *socketLink) sendRaw(to *socket, p []byte) {
	if len(p) == 0 {
		return
	}
	if len(to.backlog) > 0 {
		to.backlog = append(to.backlog, p...)
		return
	}
	if rest := k.write(to, p); len(rest) > 0 {
		to.borrowed = backlogs.Get().(*[]byte)
		*to.borrowed = append((*to.borrowed)[:0], rest...)
		to.backlog = *to.borrowed
		if to == &k.client {
			k.filter.Stalled(true)
		}
	}
}

func (k *socketLink) flush(s *socket) {
	if s.backlog = k.write(s, s.backlog); len(s.backlog) == 0 {
		s.release()
		if s == &k.client && !k.closed {
			k.filter.Stalled(false)
		}
	}
}

// write returns what remains to be written.
func (k *socketLink) write(to *socket, p []byte) []byte {
	n, errno := transfer(unix.SYS_SENDTO, to.fd, p)
	if errno != 0 && errno != unix.EAGAIN {
		k.writeFailed(to)
		return nil
	}
	return p[n:]
}

func (k *socketLink) writeFailed(to *socket) {
	if to == &k.client {
		k.close()
	} else {
		k.client.ended = true // the server is gone, but its last words may still be unread
	}
}

func (s *socket) release() {
	if s.borrowed != nil && cap(*s.borrowed) <= 2*loopBuffer {
		backlogs.Put(s.borrowed)
	}
	s.backlog, s.borrowed, s.tls.answers = nil, nil, 0
}

// update closes a link that is finished, or tells epoll what it now waits for.
func (k *socketLink) update() {
	if k.closed {
		return
	}
	if k.server.ending && len(k.server.backlog) == 0 {
		k.server.ending = false
		_ = unix.Shutdown(k.server.fd, unix.SHUT_WR)
	}
	if k.server.ended && len(k.client.backlog) == 0 || k.client.watch() != nil || k.server.watch() != nil {
		k.close()
	}
}

func (s *socket) watch() error {
	var events uint32
	if s.readable() {
		events |= unix.EPOLLIN
	}
	if len(s.backlog) > 0 {
		events |= unix.EPOLLOUT
	}
	operation := unix.EPOLL_CTL_MOD
	switch {
	case events == s.watched:
		return nil
	case events == 0: // a hang-up would be reported regardless, again and again
		operation = unix.EPOLL_CTL_DEL
	case s.watched == 0:
		operation = unix.EPOLL_CTL_ADD
	}
	s.watched = events
	return unix.EpollCtl(s.link.loop.epoll, operation, s.fd, &unix.EpollEvent{Events: events, Fd: int32(s.fd)})
}

func (k *socketLink) close() {
	if k.closed {
		return
	}
	k.closed = true
	for _, s := range k.sockets() {
		s.release()
		// A child process between fork and exec shares the socket, and would keep it in the epoll set.
		_ = unix.EpollCtl(k.loop.epoll, unix.EPOLL_CTL_DEL, s.fd, nil)
		if s.fd < len(k.loop.sockets) {
			k.loop.sockets[s.fd] = nil
		}
		_ = unix.Close(s.fd)
	}
	k.filter.Closed()
}

// onLoop runs f on the loop, unless the link is closed by then.
func (k *socketLink) onLoop(f func()) {
	k.loop.post(func() {
		if !k.closed {
			f()
			k.register()
		}
	})
}

func (k *socketLink) Inject(p []byte) { k.onLoop(func() { k.send(&k.server, p) }) }

func (k *socketLink) DropServer() { k.onLoop(k.endServer) }

func (k *socketLink) Abort() { k.onLoop(k.close) }
