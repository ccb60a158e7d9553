package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/store"
)

func TestCaptureKeepsEachGoodFile(t *testing.T) {
	url := pgtest.Start(t, pgtest.Options{}).Database(t)
	pgtest.Exec(t, url, "CREATE TABLE t (s text)")
	dir := t.TempDir()
	storeDir := filepath.Join(dir, "store")
	args := []string{"capture", "--upstream", url, "--store", storeDir, filepath.Join(dir, "missing.sql")}
	for name, content := range map[string]string{
		"a/q.sql":   "\xef\xbb\xbf-- saved on Windows\r\nSELECT * FROM t\r\nWHERE s = 'é'",
		"b/q.sql":   "SELECT * FROM t\nWHERE s = 'other';\n",
		"wide.sql":  "\xff\xfeT\x00A\x00B\x00L\x00E\x00 \x00t\x00",
		"typo.sql":  "\n\nSELECT nothing FROM t",
		"latin.sql": "SELECT 'caf\xe9'",
	} {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, path)
	}
	for range 2 { // the second time replaces the records
		var stdout, stderr strings.Builder
		code := run(t.Context(), args, &stdout, &stderr)
		for _, want := range []string{"missing.sql", "typo.sql:3:", "latin.sql"} {
			if code != exitFailure || !strings.Contains(stderr.String(), want) {
				t.Errorf("exit code %d, and no %q in:\n%s", code, want, &stderr)
			}
		}
	}
	captured, err := store.OpenExisting(storeDir)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = captured.Close() }()
	loaded, err := captured.Load(store.Selection{})
	if err != nil {
		t.Fatal(err)
	}
	got := ""
	for _, query := range loaded.Queries {
		got += fmt.Sprintf("%s %q\n", query.Name, query.SQL)
	}
	if want := `a-q "SELECT * FROM t\nWHERE s = 'é'"
b-q "SELECT * FROM t\nWHERE s = 'other'"
wide "TABLE t"
`; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
