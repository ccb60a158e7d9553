package proxy

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

func TestHugeMessagesAreRelayedButNotKept(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		huge := strings.Repeat("x", 6<<20)
		w := r.twin()
		w.run(explainAll)
		w.run("SELECT '" + huge + "'")
		w.ask(synced(extended("SELECT length($1)", huge))...)
		r.none("xxx")
		r.none("length")
		equal(t, "statements too large", r.Stats().Skipped["too_large"], 2)
		equal(t, "plans too large", r.Stats().PlansLost["too_large"] > 0, true)

		w.run("DO $$BEGIN RAISE NOTICE '%', repeat('y', 6 << 20); END$$", "SET a.b = '"+huge[:2<<20]+"'", "SELECT 'after'")
		equal(t, "a SET that was cut makes the state unknown", r.one("after").Session.HistoryLost, true)
		r.stillTracking()
	}, everyStatement)
}

// flood writes messages until the connection has taken none for a while, and returns how many bytes it took.
func flood(conn net.Conn, typ byte, limit int) (sent int) {
	chunk := wire.Append(nil, typ, make([]byte, 64<<10))
	for sent < limit {
		_ = conn.SetWriteDeadline(time.Now().Add(300 * time.Millisecond))
		n, err := conn.Write(chunk)
		if sent += n; err != nil {
			break
		}
	}
	return sent
}

func TestBackPressureHoldsInEachDirectionAlone(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		const limit = 256 << 20 // far more than the kernel buffers
		servers := make(chan net.Conn)
		r := newRig(t, script(t, func(conn net.Conn) {
			_, _ = wire.ReadStartup(conn)
			_, _ = conn.Write(welcome)
			servers <- conn
			<-t.Context().Done()
		}), relay)
		client := login(t, r.url)
		server := <-servers

		down := flood(server, wire.CopyData, limit)
		up := flood(client, wire.CopyData, limit)
		if down >= limit || up >= limit {
			t.Fatalf("the proxy took %d and %d bytes that nobody read", down, up)
		}
		must(io.CopyN(io.Discard, server, int64(up)))(t) // while the other direction is still blocked
		must(io.CopyN(io.Discard, client, int64(down)))(t)
	})
}

func TestTimeSpentWaitingForTheClientIsKeptApart(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		c := login(t, r.url)
		start := time.Now()
		c.send(query("SELECT repeat('x', 1 << 16) FROM generate_series(1, 600)"))
		eventually(t, "the server to block", func() bool {
			return pgtest.Value[bool](t, r.direct, "SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'ClientWrite'")
		})
		const pause = time.Second
		time.Sleep(pause)
		c.until(wire.ReadyForQuery)
		s := r.one("repeat")
		equal(t, "rows", s.Rows, 600)
		between(t, s.Stalled, pause/10, time.Since(start))
		between(t, s.Latency, 0, time.Since(start)-s.Stalled)
	}, everyStatement)
}

func TestHalfCloseIsPassedOnAndRepliesStillCome(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		c := login(t, r.url)
		c.send(query("SELECT " + nap))
		check(t, c.Conn.(*net.TCPConn).CloseWrite())
		equal(t, "replies", c.rest().types(), "TDCZ")
		eventually(t, "both sockets to be freed", func() bool { return r.Stats().Connections == 0 })
		equal(t, "timed out", r.one(nap).TimedOut, false)
	})
}

func TestStatementWhoseClientVanishesIsKept(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		const sql = "SELECT pg_sleep(20)"
		c := login(t, r.url)
		c.send(query(sql))
		awaitRunning(t, r.direct, sql)
		check(t, c.Conn.(*net.TCPConn).SetLinger(0))
		check(t, c.Close())
		equal(t, "timed out", r.one(sql).TimedOut, true)
		eventually(t, "both sockets to be freed", func() bool { return r.Stats().Connections == 0 })
	}, everyStatement)
}

func TestStatementDuringWhichTheServerDiesCountsAsFailed(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		r := newRig(t, script(t, func(conn net.Conn) {
			_, _ = wire.ReadStartup(conn)
			_, _ = conn.Write(welcome)
			_, _ = conn.Read(make([]byte, 100))
		}), relay, everyStatement)
		c := login(t, r.url)
		c.send(query("SELECT crash(); SELECT 'never reached'"))
		equal(t, "the client's error", c.rest().sqlState(), "08006")
		s := r.one("")
		equal(t, "outcome", fmt.Sprint(s.SQL, " ", s.SQLState, " ", s.TimedOut), "SELECT crash() 08006 false")
	})
}

func TestIdleClientGetsNotificationsAndTheFatalError(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		c := login(t, r.url, "application_name", "listener")
		c.run("LISTEN news")
		pgtest.Exec(t, r.direct, "NOTIFY news, 'extra'")
		contains(t, c.until('A').bytes(), "extra")
		pgtest.Exec(t, r.direct, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'listener' AND datname = current_database()")
		got := c.rest()
		equal(t, "last words", got.types()+got.sqlState(), "E57P01")
	})
}

func TestOtherEncodingsPassAsBytes(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		w := r.twin("client_encoding", "SJIS")
		const character = "\x95\x5c" // its second byte is a backslash
		const first = "SELECT E'" + character + "', \"" + character + "\" FROM (SELECT 1) t(\"" + character + "\")"
		w.run(explainAll, first+"; SELECT 'second'")
		s := r.one(character)
		equal(t, "text and encoding", s.SQL+s.Session.Encoding, first+"SJIS")
		contains(t, planOf(t, s), character)

		w.run("SET client_encoding = LATIN1", "SELECT 'caf\xe9'")
		equal(t, "encoding", r.one("caf\xe9").Session.Encoding, "LATIN1")
	}, everyStatement)
}

func TestRepliesThatMatchNothingStopTrackingButNotRelaying(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		odd := string(wire.Append(wire.Append(nil, '?', []byte("new")), wire.BindComplete, nil)) + "D\xff\xff\xff\xffno frame at all"
		var received atomic.Int64
		r := newRig(t, script(t, func(conn net.Conn) {
			_, _ = wire.ReadStartup(conn)
			_, _ = fmt.Fprint(conn, string(welcome), odd)
			n, _ := io.Copy(io.Discard, conn)
			received.Store(n)
		}), relay)
		c := login(t, r.url)
		c.write([]byte("Q\x00\x00\x00\x01junk"))
		check(t, c.Conn.(*net.TCPConn).CloseWrite())
		equal(t, "bytes to the client", string(must(io.ReadAll(c.in))(t)), odd)
		equal(t, "bytes to the server", received.Load(), 9)
		equal(t, "untracked connections", r.Stats().Untracked, 1)
		r.awaitLog("stopped timing")
	})
}
