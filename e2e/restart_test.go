package e2e

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestTenRestartsRefuseNoConnection(t *testing.T) {
	direct, captures := oneTable(t)
	flags := []string{"--upstream", direct, "--store", captures, "--threshold", "1us", "--takeover"}
	proxy := launch(t, proxyCommand(flags...))
	address, config := proxy.started.Address, pgtest.Connect(t, direct).Config()
	url := fmt.Sprintf("postgres://%s@%s/%s", config.User, address, config.Database)

	// pgbench connects for each transaction, and stops at the first failure.
	var output bytes.Buffer
	var ended atomic.Bool
	load := exec.Command(filepath.Join(pgtest.Bin(), "pgbench"), "-n", "-C", "-c", "4", "-T", "600", "-f",
		write(t, t.TempDir(), "load.sql", "SELECT count(*) FROM items"), url)
	load.Env, load.Stdout, load.Stderr = environment(), &output, &output
	if err := load.Start(); err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() {
		_ = load.Wait()
		ended.Store(true)
		close(done)
	}()
	t.Cleanup(func() { _ = load.Process.Kill() })

	for restart := 0; restart <= 10; restart++ {
		proxy.await("traffic", func(s adminapi.Status) bool { return ended.Load() || s.Statements >= 20 })
		if restart == 10 {
			break
		}
		old := proxy
		proxy = launch(t, proxyCommand(flags...))
		if <-old.exited; old.cmd.ProcessState.ExitCode() != 0 || proxy.started.Address != address {
			t.Fatalf("the new proxy listens on %s, and the old one logged:\n%s", proxy.started.Address, old.logged())
		}
	}
	_ = load.Process.Kill()
	if <-done; strings.Contains(output.String(), "error") || load.ProcessState.Exited() {
		t.Errorf("pgbench lost a transaction:\n%s", output.String())
	}
	if found := listed(t, captures); len(found) != 1 {
		t.Errorf("the store holds %+v", found)
	}
}

func TestSocketActivation(t *testing.T) {
	direct, captures := oneTable(t)
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	socket, err := listener.File()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	for range 2 {
		activated := exec.Command("sh", append([]string{"-c", `LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"`, "sh"},
			proxyCommand("--upstream", direct, "--store", captures).Args...)...)
		activated.ExtraFiles = []*os.File{socket}
		proxy := launch(t, activated)
		if proxy.started.Address != listener.Addr().String() {
			t.Fatalf("it listens on %s, not on the socket that it was given", proxy.started.Address)
		}
		runSQL(t, proxy.connect(direct), "TABLE items")
		proxy.signal(syscall.SIGTERM)
		<-proxy.exited
	}
}

func TestReloadChangesTheUpstreamOfNewConnections(t *testing.T) {
	first, second := pgtest.Shared(t), pgtest.Start(t, pgtest.Options{})
	_, captures := oneTable(t)
	dir := t.TempDir()
	proxy := launch(t, proxyCommand("--store", captures, "--config", write(t, dir, "pgrepro.yaml", "upstream: "+first.URL("postgres"))))
	before := proxy.connect(first.URL("postgres"), "application_name=early")
	runSQL(t, before, "BEGIN; SELECT 'a private text'")

	write(t, dir, "pgrepro.yaml", "upstream: "+second.URL("postgres"))
	proxy.ctl("reload").want(t, 0)
	for conn, want := range map[*pgx.Conn]int{before: first.Port(), proxy.connect(first.URL("postgres")): second.Port()} {
		var port int
		if err := conn.QueryRow(t.Context(), "SELECT inet_server_port()").Scan(&port); err != nil || port != want {
			t.Errorf("a connection reached port %d, want %d (%v)", port, want, err)
		}
	}
	clients := proxy.ctl("clients").want(t, 0, "early", "idle in transaction").stdout
	if strings.Contains(clients, "private") || strings.Count(clients, "\n") != 3 {
		t.Errorf("want two clients, and no SQL:\n%s", clients)
	}
}
