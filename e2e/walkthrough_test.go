package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestWalkthrough(t *testing.T) {
	var script strings.Builder
	// The page's first block names the reader's own server.
	for _, block := range strings.Split(read(t, "../docs/walkthrough.md"), "```sh\n")[2:] {
		commands, _, _ := strings.Cut(block, "```")
		script.WriteString(commands)
	}
	dir, production := folder(t), pgtest.Database(t)
	t.Cleanup(func() { removeServer(filepath.Join(dir, "copy")) })

	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	// A proxy that a failed script leaves running would hold its output open.
	shell := exec.CommandContext(ctx, "bash", "-euc", "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n"+script.String())
	shell.Cancel = func() error { return shell.Process.Signal(syscall.SIGTERM) }
	shell.Dir = dir
	shell.Env = []string{
		"PATH=" + filepath.Dir(binary) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"PRODUCTION=" + production,
		"LISTEN=" + filepath.Join(dir, ".s.PGSQL.6543"),
		fmt.Sprintf("PROXIED=host=%s port=6543 user=postgres dbname=%s", dir, pgtest.Value[string](t, production, "SELECT current_database()::text")),
	}
	execute(t, shell).want(t, 0, "1 of 1 query reproduced", "orders_customer_id_idx", "Index Cond: (customer_id = 77)")
	read(t, filepath.Join(dir, "report.html"))
}
