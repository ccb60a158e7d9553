package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

const (
	exitUsage       = 2
	exitCheckFailed = 3
)

// binary is the pgrepro under test.
var binary string

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

func buildAndRun(m *testing.M) int {
	dir, err := os.MkdirTemp("", "pgrepro-e2e-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "pgrepro")
	if out, err := exec.Command("go", "build", "-o", binary, "../cmd/pgrepro").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "building pgrepro: %v\n%s", err, out)
		return 1
	}
	return pgtest.Run(m)
}

// environment returns the test's variables without those that steer pgrepro or libpq.
func environment() []string {
	variables := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PG") })
	return append(variables, "PGREPRO_PG_BIN="+pgtest.Bin(), "PGREPRO_ADMIN=off")
}

type outcome struct {
	stdout, stderr string
	code           int
}

func execute(t *testing.T, cmd *exec.Cmd) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Env, cmd.Stdout, cmd.Stderr = append(environment(), cmd.Env...), &stdout, &stderr
	var exit *exec.ExitError
	if err := cmd.Run(); err != nil && !errors.As(err, &exit) {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// want fails the test unless the command ended with that code and printed those texts.
func (o outcome) want(t *testing.T, code int, texts ...string) outcome {
	t.Helper()
	if o.code != code {
		t.Fatalf("exit code %d, want %d\n%s%s", o.code, code, o.stdout, o.stderr)
	}
	for _, text := range texts {
		if !strings.Contains(o.stdout+o.stderr, text) {
			t.Fatalf("the output lacks %q\n%s%s", text, o.stdout, o.stderr)
		}
	}
	return o
}

func pgrepro(t *testing.T, args ...string) outcome {
	t.Helper()
	return execute(t, exec.Command(binary, args...))
}

func decode[T any](t *testing.T, o outcome) (result T) {
	t.Helper()
	if err := json.Unmarshal([]byte(o.stdout), &result); err != nil {
		t.Fatalf("%v\n%s%s", err, o.stdout, o.stderr)
	}
	return result
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func eventually(t *testing.T, attempt func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := attempt(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// folder returns a temporary folder through which the user that runs root's servers can pass.
func folder(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "pgrepro-e2e-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	if err := os.Chmod(dir, 0o711); err != nil {
		t.Fatal(err)
	}
	return dir
}

// removeServer ends the private server in a folder, if synth got as far as making one.
func removeServer(dir string) {
	if server, err := localpg.Open(dir, ""); err == nil {
		_ = server.Remove()
	}
}
