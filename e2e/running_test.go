package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/store"
)

// runningProxy is a pgrepro proxy process on ports of its own choice.
type runningProxy struct {
	t      *testing.T
	cmd    *exec.Cmd
	exited chan struct{}

	mu      sync.Mutex
	log     strings.Builder
	started struct{ Address, Admin string }
}

// proxyCommand takes the flags that every test gives, and then the test's own.
func proxyCommand(flags ...string) *exec.Cmd {
	return exec.Command(binary, append([]string{"proxy", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--log-format", "json"}, flags...)...)
}

func launch(t *testing.T, cmd *exec.Cmd) *runningProxy {
	t.Helper()
	p := &runningProxy{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Env = append(environment(), cmd.Env...)
	stderr, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	listening := make(chan struct{})
	go func() {
		defer close(p.exited)
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			p.mu.Lock()
			p.log.WriteString(lines.Text() + "\n")
			p.mu.Unlock()
			if strings.Contains(lines.Text(), `"msg":"listening"`) && json.Unmarshal(lines.Bytes(), &p.started) == nil {
				close(listening)
			}
		}
		_ = cmd.Wait()
	}()
	t.Cleanup(p.kill)
	select {
	case <-listening:
	case <-p.exited:
		t.Fatalf("the proxy did not start:\n%s", p.logged())
	}
	return p
}

func (p *runningProxy) kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

func (p *runningProxy) signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatal(err)
	}
}

func (p *runningProxy) logged() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

func (p *runningProxy) awaitLog(text string) {
	p.t.Helper()
	eventually(p.t, func() error {
		if log := p.logged(); !strings.Contains(log, text) {
			return fmt.Errorf("the log lacks %q:\n%s", text, log)
		}
		return nil
	})
}

// connect reaches a database through the proxy.
func (p *runningProxy) connect(direct string, parameters ...string) *pgx.Conn {
	p.t.Helper()
	address, err := url.Parse(direct)
	if err != nil {
		p.t.Fatal(err)
	}
	address.Host, address.RawQuery = p.started.Address, strings.Join(parameters, "&")
	return pgtest.Connect(p.t, address.String())
}

func (p *runningProxy) ctl(args ...string) outcome {
	p.t.Helper()
	return pgrepro(p.t, append([]string{"ctl", "--admin", p.started.Admin}, args...)...)
}

func (p *runningProxy) await(what string, holds func(adminapi.Status) bool) {
	p.t.Helper()
	eventually(p.t, func() error {
		status, err := adminapi.Client{Address: p.started.Admin}.Status(p.t.Context())
		if err == nil && !holds(status) {
			err = fmt.Errorf("waiting for %s: %+v\n%s", what, status, p.logged())
		}
		return err
	})
}

// oneTable returns a database with the table items, and the path for its store.
func oneTable(t *testing.T) (direct, captures string) {
	direct = pgtest.Database(t)
	pgtest.Exec(t, direct, "CREATE TABLE items AS SELECT n FROM generate_series(1, 100) n", "ANALYZE")
	captures = filepath.Join(t.TempDir(), "captures")
	t.Cleanup(func() { awaitRelease(captures) })
	return direct, captures
}

// awaitRelease waits for the store's process, which outlives a killed proxy to close its files, and locks the folder until then.
func awaitRelease(captures string) {
	if folder, err := os.Open(captures); err == nil {
		_ = syscall.Flock(int(folder.Fd()), syscall.LOCK_EX)
		_ = folder.Close()
	}
}

func runSQL(t *testing.T, conn *pgx.Conn, sql string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), sql); err != nil {
		t.Fatalf("%.200s: %v", sql, err)
	}
}

func listed(t *testing.T, captures string) []store.Summary {
	t.Helper()
	return decode[[]store.Summary](t, pgrepro(t, "list", "--json", "--store", captures).want(t, 0))
}
