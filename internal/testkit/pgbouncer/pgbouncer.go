// Package pgbouncer runs a throwaway PgBouncer on loopback, for the proxy's tests and benchmark.
package pgbouncer

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const configuration = `[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = trust
auth_file = %s
pool_mode = %s
default_pool_size = 200
max_client_conn = 2000
ignore_startup_parameters = extra_float_digits
log_connections = 0
log_disconnections = 0
log_stats = 0
%s
`

// Pooler is a running PgBouncer that trusts the user postgres.
type Pooler struct {
	Addr string
	PID  int

	dir     string
	process *os.Process
	exited  chan struct{}
}

// Start runs PgBouncer in front of host:port, in the given pool mode. Each setting is a line of its configuration.
func Start(upstream, mode string, settings ...string) (*Pooler, error) {
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			return nil, errors.New("PgBouncer is not installed (Debian: pgbouncer)")
		}
	}
	host, port, err := net.SplitHostPort(upstream)
	if err != nil {
		return nil, err
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	_ = free.Close()
	dir, err := os.MkdirTemp("", "pgbouncer")
	if err != nil {
		return nil, err
	}

	p := &Pooler{Addr: free.Addr().String(), dir: dir, exited: make(chan struct{})}
	ini, users := filepath.Join(dir, "pgbouncer.ini"), filepath.Join(dir, "users")
	err = errors.Join(
		os.Chmod(dir, 0o755), // it refuses to run as root, and must still read these
		os.WriteFile(users, []byte(`"postgres" ""`+"\n"), 0o644),
		os.WriteFile(ini, fmt.Appendf(nil, configuration, host, port, free.Addr().(*net.TCPAddr).Port, users, mode, strings.Join(settings, "\n")), 0o644),
	)
	if err == nil {
		err = p.run(program, ini)
	}
	if err != nil {
		p.Stop()
		return nil, fmt.Errorf("starting PgBouncer: %w", err)
	}
	return p, nil
}

func (p *Pooler) run(program, ini string) error {
	args := []string{ini}
	if os.Geteuid() == 0 {
		args = []string{"-u", "nobody", ini}
	}
	var log bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stderr = &log
	if err := cmd.Start(); err != nil {
		return err
	}
	p.process, p.PID = cmd.Process, cmd.Process.Pid
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	for giveUp := time.After(time.Minute); ; {
		if conn, err := net.Dial("tcp", p.Addr); err == nil {
			return conn.Close()
		}
		select {
		case <-p.exited:
			return errors.New(log.String())
		case <-giveUp:
			return errors.New("it does not listen")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Stop ends the process and removes its files.
func (p *Pooler) Stop() {
	if p.process != nil {
		_ = p.process.Kill()
		<-p.exited
	}
	_ = os.RemoveAll(p.dir)
}
