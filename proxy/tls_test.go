package proxy

import (
	"context"
	"crypto/tls"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

func TestPasswordsAndTLS(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, pgtest.Options{TLS: true, HBA: `
host all scram 127.0.0.1/32 scram-sha-256
host all legacy 127.0.0.1/32 md5
host all clear 127.0.0.1/32 password
host all banned 127.0.0.1/32 reject
`})
	direct := server.URL("postgres")
	pgtest.Exec(t, direct, `
		SET password_encryption = 'scram-sha-256';
		CREATE ROLE scram LOGIN PASSWORD 'hunter2'; CREATE ROLE clear LOGIN PASSWORD 'hunter2'; CREATE ROLE banned LOGIN;
		SET password_encryption = 'md5';
		CREATE ROLE legacy LOGIN PASSWORD 'hunter2'`)
	serverCert := filepath.Join(server.DataDir(), "server.crt")
	shared := must(tls.LoadX509KeyPair(serverCert, filepath.Join(server.DataDir(), "server.key")))(t)
	serversCertificate := func(_ *Options, p *Policy) { p.Certificate = &shared }
	noCertificate := func(*Options, *Policy) {}
	plaintextToo := func(o *Options, p *Policy) { ownCertificate(t)(o, p); o.AllowPlaintext = true }

	for _, c := range []struct {
		name, upstreamMode string
		listener           setup
		user, client       string
		want               string // in psql's output: "t" or "f" says whether the server's leg has TLS
	}{
		{"own certificate breaks channel binding, with a diagnosis", "require", ownCertificate(t), "scram", "sslmode=require", "The password was not the problem"},
		{"libpq's retry in plaintext is refused", "require", ownCertificate(t), "scram", "sslmode=prefer", "this proxy requires TLS"},
		{"server's certificate", "require", serversCertificate, "scram", "sslmode=require channel_binding=require", "ssl=t"},
		{"binding disabled", "require", ownCertificate(t), "scram", "sslmode=require channel_binding=disable", "ssl=t"},
		{"plaintext upstream", "disable", ownCertificate(t), "scram", "sslmode=require", "ssl=f"},
		{"binding required but not offered", "disable", ownCertificate(t), "scram", "sslmode=require channel_binding=require", "channel binding is required"},
		{"md5", "prefer", ownCertificate(t), "legacy", "sslmode=require", "ssl=t"},
		{"cleartext password", "verify-full", ownCertificate(t), "clear", "sslmode=require", "ssl=t"},
		{"plaintext client of a TLS upstream", "require", noCertificate, "scram", "sslmode=prefer", "ssl=t"},
		{"plaintext throughout", "disable", noCertificate, "scram", "sslmode=disable", "ssl=f"},
		{"plaintext allowed beside TLS", "require", plaintextToo, "scram", "sslmode=disable", "ssl=t"},
		{"client insists on TLS", "require", noCertificate, "scram", "sslmode=require", "server does not support SSL"},
		{"wrong password", "require", noCertificate, "scram", "password=wrong", "password authentication failed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			upstream := with(t, direct, "sslmode="+c.upstreamMode)
			if c.upstreamMode == "verify-full" {
				upstream = with(t, upstream, "sslrootcert="+serverCert)
			}
			r := newRig(t, upstream, c.listener)
			address := with(t, as(t, r.url, c.user, "hunter2"), append([]string{"sslmode=prefer"}, strings.Fields(c.client)...)...)
			output, _ := postgresTool(t, "psql", "-XAtc", "SELECT 'ssl=' || ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()", address).CombinedOutput()
			contains(t, string(output), c.want)
			equal(t, "password in the log", strings.Contains(r.logged(), "hunter2"), false)
		})
	}

	t.Run("large messages pass both ways with TLS on both legs", func(t *testing.T) {
		r := newRig(t, with(t, direct, "sslmode=require"), ownCertificate(t), everyStatement)
		w := twin{login(t, direct), dial(t, r.addr()).secure("postgresql").start(startupFor(t, r.url, protocol30))}
		w.run(explainAll, "SELECT md5(n::text) FROM generate_series(1, 100000) n", "SELECT '"+strings.Repeat("x", 3<<20)+"'")
		contains(t, planOf(t, r.one("md5")), `"Actual Rows": 100000`)
	})

	t.Run("sessions with TLS outlast a handover, and hear of the shutdown", func(t *testing.T) {
		r := newRig(t, with(t, direct, "sslmode=require"), ownCertificate(t))
		connect := func() *raw { return dial(t, r.addr()).secure("postgresql").start(startupFor(t, r.url, protocol30)) }
		idle, open, deaf := connect(), connect(), connect()
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		r.Retire(ctx)
		idle.run("SELECT 1")
		open.run("BEGIN")
		deaf.send(query("SELECT repeat('x', 1 << 16) FROM generate_series(1, 10000)"))
		deaf.until(wire.RowDescription)

		ctx, cancel = context.WithCancel(t.Context())
		cut := make(chan int)
		go func() { cut <- r.Shutdown(ctx) }()
		equal(t, "idle client", idle.rest().sqlState(), "57P01")
		eventually(t, "the idle client to be gone", func() bool { return r.Stats().Connections == 2 })
		cancel()
		equal(t, "client in a transaction", open.rest().sqlState(), "57P01")
		equal(t, "connections cut", <-cut, 2)
	})

	t.Run("the operator is told what went wrong", func(t *testing.T) {
		r := newRig(t, with(t, direct, "sslmode=require"), ownCertificate(t))
		secure := with(t, r.url, "sslmode=require")
		equal(t, "channel binding", sqlState(loginError(t, as(t, secure, "scram", "hunter2"))), "28000")
		r.awaitLog("channel_binding=disable")
		equal(t, "pg_hba.conf", sqlState(loginError(t, as(t, secure, "banned", ""))), "28000")
		r.awaitLog("the server rejected a login: pg_hba.conf judges the proxy's address")
	})

	t.Run("a client from another machine logs in with a password", func(t *testing.T) {
		r := newRig(t, direct)
		check(t, loginError(t, editURL(t, as(t, r.url, "scram", "hunter2"), func(u *url.URL) { u.Host = r.remoteDoor() })))
	})

	t.Run("an upstream that fails verification is not used", func(t *testing.T) {
		stranger, _ := certificateFiles(t)
		r := newRig(t, with(t, direct, "sslmode=verify-full", "sslrootcert="+stranger))
		equal(t, "login", sqlState(loginError(t, r.url)), "08006")
		r.awaitLog("certificate")
	})
}

func certificateFiles(t *testing.T) (certificatePath, keyPath string) {
	certificate, key, err := pgtest.Certificate()
	check(t, err)
	certificatePath, keyPath = filepath.Join(t.TempDir(), "crt"), filepath.Join(t.TempDir(), "key")
	check(t, os.WriteFile(certificatePath, certificate, 0o600))
	check(t, os.WriteFile(keyPath, key, 0o600))
	return certificatePath, keyPath
}

func TestRequiredUpstreamTLSIsNeverDowngraded(t *testing.T) {
	t.Parallel()
	direct := pgtest.Database(t)
	check(t, loginError(t, newRig(t, with(t, direct, "sslmode=prefer")).url))
	r := newRig(t, with(t, direct, "sslmode=require"))
	equal(t, "login", sqlState(loginError(t, r.url)), "08006")
	r.awaitLog("the server does not offer it")
}

func TestCapturesClientCertificateIsNotLent(t *testing.T) {
	t.Parallel()
	certificate, key := certificateFiles(t)
	pair := must(tls.LoadX509KeyPair(certificate, key))(t)
	presented := make(chan int, 1)
	upstream := script(t, func(conn net.Conn) {
		_, _ = wire.ReadStartup(conn)
		_, _ = conn.Write([]byte("S"))
		secured := tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequestClientCert})
		_, _ = wire.ReadStartup(secured)
		presented <- len(secured.ConnectionState().PeerCertificates)
		_, _ = secured.Write(welcome)
	})
	login(t, newRig(t, with(t, upstream, "sslmode=require", "sslcert="+certificate, "sslkey="+key)).url)
	equal(t, "certificates presented", <-presented, 0)
}
