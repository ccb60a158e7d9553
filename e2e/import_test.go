package e2e

import (
	"fmt"
	"os/exec"
	"testing"
)

func TestImportSharesTheProxysConfig(t *testing.T) {
	direct, captures := oneTable(t)
	dir := t.TempDir()
	const sql = "SELECT count(*) FROM items"
	saved := execute(t, exec.Command("psql", "-XAtc", "EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) "+sql, direct)).want(t, 0).stdout
	args := []string{"import", "--sql", write(t, dir, "q.sql", sql), write(t, dir, "q.plan", saved),
		"--config", write(t, dir, "pgrepro.yaml", fmt.Sprintf("upstream: %s\nstore: %s\nthreshold: off", direct, captures))}
	pgrepro(t, append(args, "--threshold", "5")...).want(t, exitUsage, "needs a unit")
	pgrepro(t, args...).want(t, 0)
	if queries := listed(t, captures); len(queries) != 1 {
		t.Errorf("imported %+v", queries)
	}
}
