package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/testkit/pgbouncer"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// route is one way to the server.
type route struct {
	url string
	pid int // of the process in between, or 0
}

// The places in bench.routes.
const (
	direct = iota
	viaPgBouncer
	viaPgrepro
)

type bench struct {
	options
	dir      string
	server   *localpg.Server
	routes   [3]route
	admin    adminapi.Client
	cleanups []func()
}

func (b *bench) sslMode() string {
	if b.tls {
		return "require"
	}
	return "disable"
}

func (b *bench) routeTo(addr string, pid int) route {
	return route{"postgres://postgres@" + addr + "/postgres?sslmode=" + b.sslMode(), pid}
}

func (b *bench) start(ctx context.Context) error {
	addrs, err := freeAddrs(3)
	if err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "bench-proxy"); err != nil {
		return err
	}
	b.cleanups = append(b.cleanups, func() { _ = os.RemoveAll(b.dir) })
	certificate, key, err := pgtest.Certificate()
	if err != nil {
		return err
	}
	// The key is a throwaway, and PgBouncer may run as another user.
	certFile, keyFile := filepath.Join(b.dir, "crt"), filepath.Join(b.dir, "key")
	if err := errors.Join(os.Chmod(b.dir, 0o755), os.WriteFile(certFile, certificate, 0o644), os.WriteFile(keyFile, key, 0o644)); err != nil {
		return err
	}
	if err := b.startServer(ctx, addrs[0], certificate, key); err != nil {
		return err
	}

	// A backend that is reused has its caches and page tables warm, so PgBouncer must open new ones, as the other routes do.
	poolerSettings := []string{"server_lifetime = 0"}
	var proxyFlags []string
	if b.tls {
		poolerSettings = append(poolerSettings, "server_tls_sslmode = require", "client_tls_sslmode = require", "client_tls_cert_file = "+certFile, "client_tls_key_file = "+keyFile)
		proxyFlags = []string{"--tls-cert", certFile, "--tls-key", keyFile}
	}
	pooler, err := pgbouncer.Start(addrs[0].String(), "session", poolerSettings...)
	if err != nil {
		return err
	}
	b.cleanups = append(b.cleanups, pooler.Stop)
	b.routes[viaPgBouncer] = b.routeTo(pooler.Addr, pooler.PID)
	return b.startProxy(ctx, addrs[1].String(), addrs[2].String(), proxyFlags)
}

func (b *bench) startServer(ctx context.Context, addr *net.TCPAddr, certificate, key []byte) (err error) {
	b.server, err = localpg.Temporary(ctx, localpg.Options{
		Port: addr.Port,
		Settings: map[string]string{
			"max_connections": strconv.Itoa(b.idle + 300), "shared_buffers": "512MB",
			"autovacuum": "off", "jit": "off", "ssl": strconv.FormatBool(b.tls),
		},
		Files: map[string][]byte{
			"pg_hba.conf": []byte("local all all trust\nhost all all 127.0.0.1/32 trust\n"),
			"server.crt":  certificate, "server.key": key,
		},
	})
	if err != nil {
		return err
	}
	b.cleanups = append(b.cleanups, func() { _ = b.server.Remove() })
	b.routes[direct] = b.routeTo(addr.String(), 0)
	_, err = b.pgbench(ctx, "-iq", "-s", strconv.Itoa(b.scale), b.routes[direct].url)
	return err
}

// startProxy runs pgrepro with timing and capture on. Only the soak's statements reach a threshold.
func (b *bench) startProxy(ctx context.Context, listen, adminAddr string, flags []string) error {
	cmd := exec.Command(b.binary, append([]string{"proxy", "--upstream", b.routes[direct].url, "--listen", listen, "--admin", adminAddr,
		"--store", filepath.Join(b.dir, "store"), "--threshold", "1m", "--threshold-by-application", slowApplication + "=0",
		"--cool-down", "30s", "--log-level", "error"}, flags...)...)
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	b.cleanups = append(b.cleanups, func() { _ = cmd.Process.Signal(syscall.SIGTERM); _ = cmd.Wait() })
	b.routes[viaPgrepro], b.admin = b.routeTo(listen, cmd.Process.Pid), adminapi.Client{Address: adminAddr}
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		if _, err := b.admin.Status(ctx); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func (b *bench) stop() {
	for _, cleanup := range slices.Backward(b.cleanups) {
		cleanup()
	}
}

func freeAddrs(n int) (addrs []*net.TCPAddr, err error) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		addrs = append(addrs, listener.Addr().(*net.TCPAddr))
	}
	return addrs, nil
}

func (b *bench) pgbench(ctx context.Context, args ...string) (string, error) {
	program, err := exec.LookPath(filepath.Join(b.server.Binaries.Dir, "pgbench"))
	if err != nil {
		program = "pgbench"
	}
	out, err := exec.CommandContext(ctx, program, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("pgbench: %w: %s", err, out)
	}
	return string(out), nil
}

// withConn runs work on a connection of its own.
func withConn(ctx context.Context, url string, work func(*pgconn.PgConn) error) error {
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	return work(conn)
}
