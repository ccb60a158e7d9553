package relay

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

const (
	patience  = time.Minute
	lastWords = "the server has gone"
	plaintext = 0 // in place of a version of TLS
)

// passAll is a Filter that changes nothing.
type passAll struct{ closed chan struct{} }

func (passAll) FromClient(p []byte) []byte { return p }
func (passAll) FromServer(p []byte) []byte { return p }
func (passAll) Stalled(bool)               {}
func (passAll) ClientEnded()               {}
func (passAll) ServerEnded() []byte        { return []byte(lastWords) }
func (f passAll) Closed()                  { close(f.closed) }

// tap is a socket whose writes can be held back, to be sent in other pieces, and whose end can be seen.
type tap struct {
	*net.TCPConn
	held  *bytes.Buffer
	ended bool
}

func (w *tap) Write(p []byte) (int, error) {
	if w.held != nil {
		return w.held.Write(p)
	}
	return w.TCPConn.Write(p)
}

func (w *tap) Read(p []byte) (int, error) {
	n, err := w.TCPConn.Read(p)
	w.ended = w.ended || errors.Is(err, io.EOF)
	return n, err
}

// peer is the far end of a leg.
type peer struct {
	net.Conn
	socket *tap
	near   net.Conn // the relay's end
	keyLog bytes.Buffer
}

var certificate = sync.OnceValues(func() (tls.Certificate, error) {
	certificate, key, err := pgtest.Certificate()
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(certificate, key)
})

func newPeer(t testing.TB, version uint16, isClient bool) *peer {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer func() { _ = listener.Close() }()
	near, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	far, err := listener.AcceptTCP()
	check(t, err)
	t.Cleanup(func() { _, _ = far.Close(), near.Close() })
	check(t, far.SetDeadline(time.Now().Add(patience)))
	p := &peer{socket: &tap{TCPConn: far}, near: near}
	if p.Conn = p.socket; version == plaintext {
		return p
	}

	pair, err := certificate()
	check(t, err)
	ours := &tls.Config{Certificates: []tls.Certificate{pair}, InsecureSkipVerify: true, MaxVersion: version, SessionTicketsDisabled: true}
	theirs := ours.Clone()
	theirs.KeyLogWriter = &p.keyLog
	farSide, nearSide := tls.Server, tls.Client
	if isClient {
		farSide, nearSide = nearSide, farSide
	}
	farTLS, nearTLS := farSide(p.socket, theirs), nearSide(Transport(near, nil), ours)
	done := make(chan error)
	go func() { done <- nearTLS.Handshake() }()
	check(t, errors.Join(farTLS.Handshake(), <-done))
	p.Conn, p.near = farTLS, nearTLS
	return p
}

// record returns what do writes to the socket, and sends none of it.
func (p *peer) record(do func()) []byte {
	p.socket.held = &bytes.Buffer{}
	defer func() { p.socket.held = nil }()
	do()
	return p.socket.held.Bytes()
}

func (p *peer) closeWrite() error { return p.Conn.(interface{ CloseWrite() error }).CloseWrite() }

// rig is a link between two peers.
type rig struct {
	testing.TB
	Link
	relay          *Relay
	client, server *peer
	filter         passAll
}

func newRig(t testing.TB, portable bool, clientTLS, serverTLS uint16) *rig {
	relay, err := New(portable)
	check(t, err)
	t.Cleanup(relay.Close)
	return &rig{TB: t, relay: relay, client: newPeer(t, clientTLS, true), server: newPeer(t, serverTLS, false), filter: passAll{make(chan struct{})}}
}

func (r *rig) start() *rig {
	var start func()
	r.Link, start = r.relay.Join(r.client.near, r.server.near, r.filter)
	if _, isPair := r.Link.(*pair); isPair && r.relay.loops != nil {
		r.Error("the loop did not take the link")
	}
	start()
	r.Cleanup(func() { r.Abort(); r.awaitClosed() })
	return r
}

func (r *rig) awaitClosed() {
	select {
	case <-r.filter.closed:
	case <-time.After(patience):
		r.Fatal("the link is still open")
	}
}

func (r *rig) write(to io.Writer, p []byte) {
	r.Helper()
	_, err := to.Write(p)
	check(r, err)
}

func (r *rig) expect(at *peer, want []byte) {
	r.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(at, got); err != nil || !bytes.Equal(got, want) {
		r.Fatalf("got %d bytes, %.40q, and %v; want %d, %.40q", n, got, err, len(want), want)
	}
}

// expectEnd wants the last bytes and an orderly end, which TLS announces before the socket closes.
func (r *rig) expectEnd(at *peer, want []byte) {
	r.Helper()
	r.expect(at, want)
	if rest, err := io.ReadAll(at); err != nil || len(rest) > 0 {
		r.Fatalf("got %.40q and %v in place of the end", rest, err)
	}
	if _, secure := at.Conn.(*tls.Conn); secure && at.socket.ended {
		r.Error("the socket closed with no close_notify")
	}
}

// flood writes until the socket has taken nothing for a while, and returns the part of the last piece that is left.
func (r *rig) flood(from *peer, next func() []byte) (unsent []byte) {
	defer func() { check(r, from.SetWriteDeadline(time.Now().Add(patience))) }()
	for sent := 0; sent < 256<<20; { // far more than the kernel buffers
		piece := next()
		check(r, from.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
		n, err := from.socket.Write(piece)
		if sent += n; errors.Is(err, os.ErrDeadlineExceeded) {
			return piece[n:]
		}
		check(r, err)
	}
	r.Fatal("the relay takes bytes that nobody reads")
	return nil
}

func eachKind(t *testing.T, test func(t *testing.T, r *rig)) {
	t.Parallel()
	for _, kind := range []struct {
		name           string
		portable       bool
		client, server uint16
	}{
		{"plaintext", false, plaintext, plaintext},
		{"TLS 1.3", false, tls.VersionTLS13, tls.VersionTLS13},
		{"TLS 1.2 client", false, tls.VersionTLS12, plaintext},
		{"TLS 1.2 server", false, plaintext, tls.VersionTLS12},
		{"goroutines", true, tls.VersionTLS13, tls.VersionTLS13},
	} {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			test(t, newRig(t, kind.portable, kind.client, kind.server))
		})
	}
}

func noise(seed byte, size int) []byte {
	p := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(p)
	return p
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestRecordsPassHoweverTheyAreCut(t *testing.T) {
	eachKind(t, func(_ *testing.T, r *rig) {
		r.start()
		random := rand.New(rand.NewPCG(1, 2))
		for round := range 120 {
			from, to := r.client, r.server
			if round%2 == 1 {
				from, to = to, from
			}
			first, second := noise(byte(round), 1+random.IntN(300)), noise(^byte(round), 1+random.IntN(40<<10))
			whole, cut := from.record(func() { r.write(from, first) }), from.record(func() { r.write(from, second) })
			at := min(round/2, len(cut)) // in the header at first
			if round > 60 {
				at = random.IntN(len(cut))
			}
			r.write(from.socket, append(whole, cut[:at]...))
			r.expect(to, first) // so the relay has seen the part
			r.write(to, second[:1])
			r.expect(from, second[:1]) // and has used its buffers for something else
			r.write(from.socket, cut[at:])
			r.expect(to, second)
		}
	})
}

func TestWhatWasReadAheadBeforeJoiningIsPassedOn(t *testing.T) {
	eachKind(t, func(t *testing.T, r *rig) {
		for _, p := range []*peer{r.client, r.server} {
			r.write(p.socket, p.record(func() { r.write(p, []byte("-one")); r.write(p, []byte(" two")) }))
			_, err := p.near.Read(make([]byte, 1))
			check(t, err)
		}
		r.start()
		r.expect(r.server, []byte("one two"))
		r.expect(r.client, []byte("one two"))
	})
}

func TestBlockedDirectionsLoseNothingAndEndInOrder(t *testing.T) {
	eachKind(t, func(t *testing.T, r *rig) {
		r.start()
		block := func(from *peer, seed byte) (sent, unsent []byte) {
			piece := noise(seed, 100_003)
			unsent = r.flood(from, func() []byte {
				sent = append(sent, piece...)
				return from.record(func() { r.write(from, piece) })
			})
			return sent, unsent
		}
		finish := func(from *peer, unsent []byte) <-chan error {
			done := make(chan error, 1)
			go func() {
				_, err := from.socket.Write(unsent)
				done <- errors.Join(err, from.closeWrite())
			}()
			return done
		}
		down, restDown := block(r.server, 1)
		up, restUp := block(r.client, 2)

		done := finish(r.client, restUp)
		r.expectEnd(r.server, up) // while the other direction is still blocked
		check(t, <-done)
		done = finish(r.server, restDown)
		r.expectEnd(r.client, append(down, lastWords...))
		check(t, <-done)
		r.awaitClosed()
	})
}

func TestRepliesStillComeAfterAHalfClose(t *testing.T) {
	for name, halfClose := range map[string]func(*peer) error{
		"announced":   (*peer).closeWrite,
		"socket only": func(p *peer) error { return p.socket.CloseWrite() },
	} {
		t.Run(name, func(t *testing.T) {
			eachKind(t, func(t *testing.T, r *rig) {
				r.write(r.client, []byte("request"))
				check(t, halfClose(r.client)) // so that both arrive in one read
				r.start().expectEnd(r.server, []byte("request"))
				r.write(r.server, []byte("reply"))
				check(t, r.server.Close())
				r.expectEnd(r.client, []byte("reply"+lastWords))
				r.awaitClosed()
			})
		})
	}
}

func TestInjectAndDropServer(t *testing.T) {
	eachKind(t, func(_ *testing.T, r *rig) {
		r.start().Inject([]byte("goodbye"))
		r.expect(r.server, []byte("goodbye"))
		r.DropServer()
		r.expectEnd(r.client, []byte(lastWords))
		r.awaitClosed()
	})
}

func TestDamagedRecordsEndTheLink(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func([]byte) []byte{
		"changed":   func(p []byte) []byte { p[len(p)-1]++; return p },
		"cut short": func(p []byte) []byte { return p[:len(p)-1] },
		"too long":  func(p []byte) []byte { p[3] = 0xff; return p },
	} {
		for _, byClient := range []bool{true, false} {
			r := newRig(t, false, tls.VersionTLS13, tls.VersionTLS13).start()
			from, to, want := r.server, r.client, "good"+lastWords
			if byClient {
				from, to, want = to, from, "good"
			}
			good := from.record(func() { r.write(from, []byte("good")) })
			r.write(from.socket, append(good, damage(from.record(func() { r.write(from, []byte("bad")) }))...))
			_ = from.socket.CloseWrite() // the relay may have hung up already
			if got, _ := io.ReadAll(to); string(got) != want {
				t.Errorf("%s: got %q, want %q", name, got, want)
			}
			r.awaitClosed()
		}
	}
}
