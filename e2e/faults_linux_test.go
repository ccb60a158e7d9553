package e2e

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/store"
)

// family returns the proxy's process ID, and that of the store's process if it has started one.
func (p *runningProxy) family() []int {
	pids := []int{p.cmd.Process.Pid}
	paths, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, path := range paths {
		if text, _ := os.ReadFile(path); strings.Contains(string(text), fmt.Sprintf("\nPPid:\t%d\n", pids[0])) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			pids = append(pids, pid)
		}
	}
	return pids
}

// outlastsFault checks that a connection is served while capture fails, and that capture resumes after the repair.
func (p *runningProxy) outlastsFault(direct, captures string, repair func()) {
	p.t.Helper()
	conn := p.connect(direct)
	runSQL(p.t, conn, "SELECT count(*) FROM items")
	p.await("a failed capture", func(s adminapi.Status) bool { return s.Captures.Failed > 0 && s.Captures.Stored == 0 })
	runSQL(p.t, conn, "SELECT count(*) FROM items")

	repair()
	p.await("a capture", func(s adminapi.Status) bool {
		runSQL(p.t, conn, "SELECT count(*) FROM items")
		return s.Captures.Stored > 0
	})
	if queries := listed(p.t, captures); len(queries) != 1 {
		p.t.Errorf("captured %+v", queries)
	}
}

func eager(upstream, captures string) *exec.Cmd {
	return proxyCommand("--upstream", upstream, "--store", captures, "--threshold", "0", "--cool-down", "0")
}

// A limit of 0 on the size of files stands in for a full disk, which only root could mount.
func TestRelayingOutlastsAFullDisk(t *testing.T) {
	t.Parallel()
	direct, captures := oneTable(t)
	p := launch(t, exec.Command("sh", append([]string{"-c", `ulimit -S -f 0 && exec "$@"`, "sh"}, eager(direct, captures).Args...)...))
	p.outlastsFault(direct, captures, func() {
		var ours unix.Rlimit
		if err := unix.Getrlimit(unix.RLIMIT_FSIZE, &ours); err != nil {
			t.Fatal(err)
		}
		for _, pid := range p.family() {
			_ = unix.Prlimit(pid, unix.RLIMIT_FSIZE, &ours, nil) // the store's process may have ended
		}
	})
}

func TestRelayingOutlastsADamagedStore(t *testing.T) {
	t.Parallel()
	direct, captures := oneTable(t)
	pgrepro(t, "capture", "--upstream", direct, "--store", captures, write(t, t.TempDir(), "q.sql", "TABLE items")).want(t, 0)
	err := filepath.WalkDir(captures, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || filepath.Dir(path) == captures && entry.Name() != "MANIFEST" {
			return err
		}
		return os.WriteFile(path, []byte(strings.Repeat("damage", 100)), 0o600)
	})
	if err != nil {
		t.Fatal(err)
	}
	p := launch(t, eager(direct, captures))
	p.awaitLog("the store is unusable")
	p.outlastsFault(direct, captures, func() {
		if err := os.Rename(captures, captures+".damaged"); err != nil {
			t.Fatal(err)
		}
	})
}

func TestRelayingOutlastsCapturesFailingLogin(t *testing.T) {
	t.Parallel()
	direct, captures := oneTable(t)
	p := launch(t, eager(strings.Replace(direct, "postgres@", "late_watcher:hunter2@", 1), captures))
	p.outlastsFault(direct, captures, func() { pgtest.Exec(t, direct, "CREATE ROLE late_watcher LOGIN SUPERUSER") })
	if log := p.logged(); !strings.Contains(log, "late_watcher") || strings.Contains(log, "hunter2") {
		t.Errorf("the log should name the role, and not its password:\n%s", log)
	}
}

func TestRelayingOutlastsAStatementTooDeepToParse(t *testing.T) {
	t.Parallel()
	direct, captures := oneTable(t)
	p := launch(t, eager(direct, captures))
	conn := p.connect(direct)
	for _, terms := range []int{2_000, 200_000} {
		_, _ = conn.Exec(t.Context(), "SELECT 1"+strings.Repeat("+1", terms)) // the server itself refuses the deeper
	}
	runSQL(t, conn, "SELECT count(*) FROM items")
	p.await("all three to be dealt with", func(s adminapi.Status) bool { return s.Slow == 3 && s.Captures.Queued == 0 })
	if !slices.ContainsFunc(listed(t, captures), func(q store.Summary) bool { return strings.Contains(q.SQL, "items") }) {
		t.Errorf("the statement after them was not captured\n%s", p.logged())
	}
}

func TestStoreKeepsWhatWasListedThroughFiftyKills(t *testing.T) {
	t.Parallel()
	direct, captures := oneTable(t)
	random := rand.New(rand.NewPCG(1, 1))
	var promised []store.Summary
	for round := range 50 {
		p := launch(t, eager(direct, captures))
		conn := p.connect(direct)
		for i := range 40 {
			runSQL(t, conn, "SELECT n"+strings.Repeat(" + n", round)+strings.Repeat(" - n", i)+" FROM items") // each has a fingerprint of its own
		}
		p.await("a capture", func(s adminapi.Status) bool { return s.Captures.Stored > 0 })
		reader, err := store.OpenExisting(captures)
		if err != nil {
			t.Fatal(err)
		}
		found, err := reader.List(store.Selection{})
		_ = reader.Close()
		if err != nil {
			t.Fatal(err)
		}
		wantAllOf(t, promised, found)
		promised = found

		family := p.family()
		time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
		if round%2 == 0 { // as when a container is killed
			for _, pid := range slices.Backward(family) {
				_ = syscall.Kill(pid, syscall.SIGKILL)
			}
		}
		p.kill()
		_ = conn.Close(t.Context())
	}

	final := listed(t, captures)
	wantAllOf(t, promised, final)
	if len(final) < 50 || len(final) == 50*40 {
		t.Errorf("%d captures: the kills did not come in mid-capture", len(final))
	}
	pgrepro(t, "export", "--store", captures, "--redact", "none", "-o", filepath.Join(t.TempDir(), "all.zip")).want(t, 0)
}

func wantAllOf(t *testing.T, promised, found []store.Summary) {
	t.Helper()
	for _, query := range promised {
		if !slices.ContainsFunc(found, func(other store.Summary) bool { return other.ID == query.ID }) {
			t.Fatalf("%s was listed before a kill, and is gone", query.ID)
		}
	}
}
