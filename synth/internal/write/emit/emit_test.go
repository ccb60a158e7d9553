package emit_test

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
	"github.com/pgrepro/pgrepro/synth/internal/write/emit"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestScriptBuildsTheCopyFromShards(t *testing.T) {
	schema, err := os.ReadFile("../buildcopy/testdata/kinds.sql")
	must(t, err)
	canary := filepath.Join(t.TempDir(), "canary")
	original := pgtest.Database(t)
	pgtest.Exec(t, original, string(schema), "CREATE FUNCTION text_only() RETURNS text LANGUAGE sql AS $$ SELECT '\n\\! touch "+canary+"\n:admin' $$",
		`DELETE FROM unanalysed WHERE n % 4 <> 0`, `VACUUM ANALYZE`)
	w := capturetest.Workload(t, original)
	job, _ := copytest.Job(t, original, w)
	dir := filepath.Join(t.TempDir(), "it's here")
	write := func(index int) {
		roles := pgtest.Value[int](t, original, `SELECT count(*) FROM pg_roles`)
		must(t, copydb.WithScratch(t.Context(), original, w.Catalog.Database, nil, func(scratch *copydb.DB) error {
			_, err := emit.Write(t.Context(), job, scratch, dir, emit.Shard{Index: index, Count: 2})
			return err
		}))
		if left := pgtest.Value[int](t, original, `SELECT count(*) + (SELECT count(*) FROM pg_database WHERE datname LIKE '%scratch%') FROM pg_roles`); left != roles {
			t.Errorf("%d roles or databases are left on the scratch server", left-roles)
		}
	}
	server := pgtest.Start(t, pgtest.Options{HBA: "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 md5"})
	url := server.Database(t)
	psql := func(url string) (string, error) {
		out, err := exec.CommandContext(t.Context(), "psql", "-X", "-w", "-f", filepath.Join(dir, emit.Script), url).CombinedOutput()
		return string(out), err
	}

	write(1)
	if out, err := psql(url); err == nil || !strings.Contains(out, "shard-2-of-2") {
		t.Fatalf("with a shard missing: %v\n%s", err, out)
	}
	write(2)
	if out, err := psql(url); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	copytest.Same(t, original, url, copytest.Definitions, copytest.Figures, `SELECT md5(string_agg(i::text, '' ORDER BY ctid)) FROM items i`)
	if _, err := os.Stat(canary); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("psql ran a command in a function's text: %v", err)
	}
	if out, err := psql(url); err == nil || !strings.Contains(out, "not empty") {
		t.Errorf("a second load: %v\n%s", err, out)
	}

	// A second copy on the server shares the owner, and changes its password.
	if out, err := psql(server.Database(t)); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	replica, err := replay.Open(t.Context(), replay.Location{URL: url}, nil)
	must(t, err)
	must(t, errors.Join(replica.Restore(t.Context()), replica.Close()))
	copytest.Same(t, original, url, copytest.Lengths, copytest.Figures, copytest.Statistics)
}
