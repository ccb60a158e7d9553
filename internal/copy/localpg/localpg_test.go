package localpg_test

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// t.TempDir is closed to other users, so as root this also covers a folder that the server cannot enter.
func TestServerInAwkwardFolder(t *testing.T) {
	for name, folder := range map[string]string{"short": "a b", "long": strings.Repeat("x", 90) + `, "$HOME"`} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), folder)
			server, err := localpg.Create(t.Context(), dir, localpg.Options{Bin: pgtest.Bin()})
			must(t, err)
			t.Cleanup(func() { must(t, server.Remove()) })
			must(t, server.Start(t.Context()))
			warning, err := server.CreateDatabase(t.Context(), "one", catalog.Database{Encoding: "LATIN1", Collate: "xx_XX.latin1", CType: "xx_XX.latin1"})
			must(t, err)
			if !strings.Contains(warning, "xx_XX") {
				t.Errorf("the warning %q does not name the missing locale", warning)
			}
			if info, err := os.Stat(server.SocketDir()); err != nil || info.Mode().Perm() != 0o700 {
				t.Errorf("the socket's folder is open to others: %v, %v", info, err)
			}
			must(t, server.Stop(t.Context()))

			again, err := localpg.Open(dir, "")
			must(t, err)
			if again.Running() {
				t.Fatal("a stopped server counts as running")
			}
			must(t, again.Start(t.Context()))
			got := pgtest.Value[string](t, again.URL("one"), "SELECT current_setting('server_encoding') || '/' || current_setting('listen_addresses')")
			if got != "LATIN1/" {
				t.Errorf("encoding/addresses = %q", got)
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	dir := t.TempDir()
	if _, err := localpg.Open(dir, ""); !errors.Is(err, localpg.ErrNoServer) {
		t.Errorf("opening an empty folder: %v", err)
	}
	if _, err := localpg.Find(dir, 0); err == nil || !strings.Contains(err.Error(), "no initdb") {
		t.Errorf("a folder without binaries: %v", err)
	}
	must(t, os.WriteFile(filepath.Join(dir, "notes"), nil, 0o600))
	if _, err := localpg.Create(t.Context(), dir, localpg.Options{Bin: pgtest.Bin()}); err == nil || !strings.Contains(err.Error(), "not empty") {
		t.Errorf("a folder in use: %v", err)
	}
}

func TestTemporaryServerDiesWithItsProcess(t *testing.T) {
	if os.Getenv("LOCALPG_CHILD") != "" {
		server, err := localpg.Temporary(t.Context(), localpg.Options{Bin: pgtest.Bin()})
		must(t, err)
		fmt.Println(server.Dir)
		time.Sleep(time.Hour)
	}
	child := exec.Command(os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), "LOCALPG_CHILD=1")
	out, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	line, err := bufio.NewReader(out).ReadString('\n')
	must(t, err)
	server, err := localpg.Open(strings.TrimSpace(line), "")
	must(t, errors.Join(err, child.Process.Kill()))
	_ = child.Wait() // it was killed
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if _, err := os.Stat(server.Dir); err != nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal("the server's folder is still there")
		}
	}
}
