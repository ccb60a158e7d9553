package proxy

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy/internal/track"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

var (
	sslRequest = wire.NewStartup(wire.SSLRequest, nil)
	gssRequest = wire.NewStartup(wire.GSSENCRequest, nil)
	// welcome is all that a scripted server needs to say to let a client in.
	welcome = wire.Append(wire.Append(nil, wire.Authentication, make([]byte, 4)), wire.ReadyForQuery, []byte("I"))
)

func (c *raw) answerTo(request wire.Startup) string {
	c.t.Helper()
	c.write(request)
	return string(must(c.in.ReadByte())(c.t))
}

func (c *raw) secure(protocols ...string) *raw {
	return over(c.t, tls.Client(c.Conn, &tls.Config{InsecureSkipVerify: true, NextProtos: protocols}))
}

func TestGSSEncryptionIsDeclinedAndTLSMayFollow(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		c := dial(t, r.addr())
		equal(t, "answer to GSSENCRequest", c.answerTo(gssRequest), "N")
		equal(t, "answer to SSLRequest", c.answerTo(sslRequest), "N")
		c.start(startupFor(t, r.url, protocol30)).run("SELECT 1")

		r.steer(func(p *Policy) { ownCertificate(t)(nil, p) })
		c = dial(t, r.addr())
		equal(t, "answer to GSSENCRequest", c.answerTo(gssRequest), "N")
		equal(t, "answer to SSLRequest", c.answerTo(sslRequest), "S")
		c.secure().start(startupFor(t, r.url, protocol30)).run("SELECT " + nap)
		r.one(nap)
	})
}

func TestPlaintextBehindSSLRequestIsRefusedOnBothLegs(t *testing.T) {
	t.Parallel()
	upstream := script(t, func(conn net.Conn) {
		_, _ = wire.ReadStartup(conn)
		_, _ = conn.Write(append([]byte("S"), welcome...))
	})
	r := newRig(t, with(t, upstream, "sslmode=require"), ownCertificate(t))
	c := dial(t, r.addr())
	c.write(slices.Concat(sslRequest, startupFor(t, r.url, protocol30)))
	equal(t, "client's leg", c.rest().sqlState(), "08P01")

	equal(t, "server's leg", sqlState(loginError(t, with(t, r.url, "sslmode=require"))), "08006")
	r.awaitLog("unencrypted data followed the server's answer")
}

func TestDirectTLSNeedsItsALPNProtocol(t *testing.T) {
	t.Parallel()
	r := newRig(t, pgtest.Database(t), ownCertificate(t))
	packet := startupFor(t, r.url, protocol30)
	dial(t, r.addr()).secure("postgresql").start(packet).run("SELECT 1")
	check(t, loginError(t, with(t, r.url, "sslmode=require", "sslnegotiation=direct")))

	for _, protocols := range [][]string{nil, {"h2"}} {
		c := dial(t, r.addr()).secure(protocols...)
		_, _ = c.Write(packet)
		equal(t, "replies", c.rest().types(), "")
	}
}

func TestAnyMinorProtocolVersionIsLeftToTheServer(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		for _, packet := range []wire.Startup{
			startupFor(t, r.url, protocol30+2),
			startupFor(t, r.url, protocol30+9999, "_pq_.novelty", "on"),
		} {
			want := dial(t, pgtest.Shared(t).Addr()).start(packet).greeting
			c := dial(t, r.addr()).start(packet)
			equal(t, "greeting", c.greeting.types(), want.types())
			equal(t, "NegotiateProtocolVersion", string(c.greeting.first('v')), string(want.first('v')))
			c.run("SELECT 1")
		}
		c := dial(t, r.addr())
		c.write(startupFor(t, r.url, 2<<16))
		equal(t, "protocol 2", c.rest().sqlState(), "0A000")
		r.stillTracking()
	})
}

func TestStartupIsBoundedInSizeAndTime(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		silent := script(t, func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
		r := newRig(t, silent, relay)
		c := dial(t, r.addr())
		c.write(binary.BigEndian.AppendUint32(nil, 1<<30))
		equal(t, "oversized packet", c.rest().sqlState(), "08P01")

		r = newRig(t, silent, relay, func(o *Options, _ *Policy) { o.LoginTimeout = 300 * time.Millisecond })
		packet := startupFor(t, r.url, protocol30)
		for _, sent := range [][]byte{nil, packet[:10], packet} {
			c := dial(t, r.addr())
			c.write(sent)
			equal(t, "let in", strings.Contains(c.rest().types(), "Z"), false)
		}
		eventually(t, "no connections", func() bool { return r.Stats().Connections == 0 })
	})
}

func TestLoginMessagesPassUntouchedAndUnlogged(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		challenge := wire.Append(nil, wire.Authentication, []byte("\x00\x00\x00\x08token-secret"))
		notice := wire.Append(nil, wire.NoticeResponse, []byte("SWARNING\x00Myour password expires\x00\x00"))
		fatal := wire.Append(nil, wire.ErrorResponse, []byte("SFATAL\x00VFATAL\x00C28P01\x00Mno\x00\x00"))
		response := wire.Append(nil, 'p', []byte("password-secret\x00"))
		r := newRig(t, script(t, func(conn net.Conn) {
			_, _ = wire.ReadStartup(conn)
			for range 3 {
				_, _ = conn.Write(challenge)
				got := make([]byte, len(response))
				if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, response) {
					return
				}
			}
			_, _ = conn.Write(slices.Concat(notice, fatal))
		}), relay, everyStatement)

		c := dial(t, r.addr())
		c.write(startupFor(t, r.url, protocol30))
		for range 3 {
			equal(t, "challenge", c.until(wire.Authentication).bytes(), string(challenge))
			c.write(response)
		}
		equal(t, "last words", c.rest().bytes(), string(notice)+string(fatal))
		equal(t, "secret in the log", strings.Contains(r.logged(), "secret"), false)
		r.none("")
	})
}

func TestQuerySentWithTheStartupPacketIsTimed(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		// Its clock starts when the proxy sees the login end, however late that is, so a lock holds it back until then.
		const blocked = "pg_advisory_lock(1)"
		holder := pgtest.Connect(t, r.direct)
		must(holder.Exec(t.Context(), "SELECT "+blocked))(t)
		c := dial(t, r.addr()).start(must(query("SELECT " + blocked).Encode(startupFor(t, r.url, protocol30)))(t))
		must(holder.Exec(t.Context(), "SELECT "+nap+", pg_advisory_unlock(1)"))(t)
		equal(t, "replies", c.until(wire.ReadyForQuery).types(), "TDCZ")
		equal(t, "tag", r.one(blocked).Tag, "SELECT 1")
	})
}

func awaitRunning(t *testing.T, direct, sql string) {
	t.Helper()
	eventually(t, sql+" to run", func() bool {
		return pgtest.Value[bool](t, direct,
			"SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND query = $1 AND wait_event IS NOT NULL AND state = 'active'", sql)
	})
}

func TestCancelWorksInPlaintextOrTLSAndAtTheConnectionLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t, pgtest.Database(t), ownCertificate(t), everyStatement, func(_ *Options, p *Policy) { p.MaxConnections = 1 })
	c := dial(t, r.addr()).secure("postgresql").start(startupFor(t, r.url, protocol30+2))
	for sql, canceller := range map[string]*raw{
		"SELECT pg_sleep(600)": dial(t, r.addr()),
		"SELECT pg_sleep(601)": dial(t, r.addr()).secure("postgresql"),
	} {
		c.send(query(sql))
		awaitRunning(t, r.direct, sql)
		canceller.write(wire.NewStartup(wire.CancelRequest, c.greeting.first(wire.BackendKeyData)))
		equal(t, "reply to the cancel request", canceller.rest().types(), "")
		equal(t, "outcome", c.until(wire.ReadyForQuery).sqlState(), "57014")
		equal(t, "timed out", r.one(sql).TimedOut, true)
	}
}

func TestCancelSocketClosesOnlyAfterTheServers(t *testing.T) {
	t.Parallel()
	request := wire.NewStartup(wire.CancelRequest, bytes.Repeat([]byte{7}, 4+256))
	var acted atomic.Bool
	r := newRig(t, script(t, func(conn net.Conn) {
		got, _ := wire.ReadStartup(conn)
		time.Sleep(100 * time.Millisecond)
		acted.Store(bytes.Equal(got, request))
	}))
	c := dial(t, r.addr())
	c.write(request)
	c.rest()
	equal(t, "the server had acted on the same key", acted.Load(), true)
}

func TestReplicationConnectionsAreRelayedUntimed(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		r.twin("replication", "database").run("SELECT 1")

		c := login(t, r.url, "replication", "true")
		position := pgtest.Value[string](t, r.direct, "SELECT pg_current_wal_flush_lsn()::text")
		c.send(query("START_REPLICATION " + position))
		c.until('W')
		pgtest.Exec(t, r.direct, "CREATE TABLE news AS SELECT 1")
		c.until(wire.CopyData)
		c.write(wire.Append(nil, wire.CopyDone, nil))
		c.until(wire.ReadyForQuery)
		equal(t, "statements timed", r.Stats().Statements, 0)
		r.stillTracking()
	}, everyStatement, func(o *Options, _ *Policy) { o.RequestLogPlans = true })
}

func TestUnixSocketsOnBothLegs(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		dir := must(os.MkdirTemp("", "socket"))(t) // t.TempDir is too long for a socket's path
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		path := filepath.Join(dir, ".s.PGSQL.5432")
		stale := must(net.Listen("unix", path))(t).(*net.UnixListener)
		stale.SetUnlinkOnClose(false)
		check(t, stale.Close())

		direct := pgtest.Database(t)
		r := newRig(t, with(t, direct, "host="+pgtest.Shared(t).SocketDir()), relay, ownCertificate(t),
			func(o *Options, _ *Policy) { o.Listen = append(o.Listen, path) })
		through := with(t, direct, "host="+dir, "port=5432")
		equal(t, "the server sees a socket", pgtest.Value[bool](t, through, "SELECT inet_client_addr() IS NULL FROM "+nap), true)
		r.one(nap)

		_, err := Start(Options{Upstream: direct, Listen: []string{path}}, Policy{})
		contains(t, sqlState(err), "address already in use")
	})
}

func TestBadOptionsAreExplained(t *testing.T) {
	t.Parallel()
	free := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	check(t, free.Close())
	const upstream = "postgres://app:hunter2@127.0.0.1:1/db"
	for want, options := range map[string]Options{
		"give host:port":          {Upstream: upstream, Listen: []string{"6543"}},
		"name the socket in it":   {Upstream: upstream, Listen: []string{t.TempDir()}},
		"no address":              {Upstream: upstream},
		"sslmode is invalid":      {Upstream: upstream + "?sslmode=maybe", Listen: []string{"127.0.0.1:0"}},
		"the proxy's own address": {Upstream: "postgres://" + free.Addr().String(), Listen: []string{free.Addr().String()}},
	} {
		_, err := Start(options, Policy{})
		contains(t, sqlState(err), want)
		equal(t, "password shown", strings.Contains(sqlState(err), "hunter2"), false)
	}
}

// farAway is a loopback connection that claims to come from another machine.
type farAway struct{ net.Conn }

func (farAway) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

// remoteDoor returns an address through which clients reach the proxy as if from another machine.
func (r *rig) remoteDoor() string {
	door := must(net.Listen("tcp", "127.0.0.1:0"))(r.t)
	r.t.Cleanup(func() { _ = door.Close() })
	go func() {
		for conn, err := door.Accept(); err == nil; conn, err = door.Accept() {
			go r.handshake(farAway{conn})
		}
	}()
	return door.Addr().String()
}

func TestTrustIsNotLentToOtherMachines(t *testing.T) {
	t.Parallel()
	r := newRig(t, pgtest.Database(t))
	login(t, r.url).run("SELECT 1")
	r.awaitLog("let a client in without a password")

	packet := startupFor(t, r.url, protocol30)
	for _, sent := range [][]byte{packet, must(query("CREATE TABLE early ()").Encode(slices.Clone(packet)))(t)} {
		c := dial(t, r.remoteDoor())
		c.write(sent)
		got := c.rest()
		equal(t, "replies", got.types(), "E")
		contains(t, got.field(wire.ErrorResponse, wire.FieldMessage), "--allow-passwordless")
	}
	equal(t, "the early statement ran", pgtest.Value[bool](t, r.direct, "SELECT to_regclass('early') IS NOT NULL"), false)

	allowing := newRig(t, r.direct, func(o *Options, _ *Policy) { o.AllowPasswordless = true })
	dial(t, allowing.remoteDoor()).start(packet).run("SELECT 1")
}

// recordingLink is a link that only notes what it is told.
type recordingLink struct{ dropped bool }

func (*recordingLink) Inject([]byte) {}
func (*recordingLink) Abort()        {}
func (l *recordingLink) DropServer() { l.dropped = true }

func TestPanicInTheTrackerCostsOneConnection(t *testing.T) {
	t.Parallel()
	link := &recordingLink{}
	s := &session{server: &Server{log: newThrottledLog(nil)}, link: link}
	s.tracker = track.New(nil, track.Login{}, s) // with no configuration, its first Query panics
	equal(t, "bytes passed on", len(s.FromClient(must(query("SELECT 1").Encode(nil))(t))), 0)
	equal(t, "server dropped", link.dropped, true)
	contains(t, string(s.ServerEnded()), "XX000")
}
