package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

const smallShop = `
	CREATE TABLE shops (id int PRIMARY KEY, name text NOT NULL UNIQUE);
	CREATE TABLE sales (id int PRIMARY KEY, shop int NOT NULL REFERENCES shops, price numeric(6, 2), note text);
	INSERT INTO shops SELECT g, 'shop ' || g FROM generate_series(1, 40) g;
	INSERT INTO sales SELECT g, 1 + g * g % 37, g % 900 / 4.0, nullif('note ' || g % 7, 'note 0') FROM generate_series(1, 10001) g`

// captureShop returns a store with one query of a small schema.
func captureShop(t *testing.T, more ...string) string {
	t.Helper()
	url := pgtest.Database(t)
	pgtest.Exec(t, url, append(append([]string{smallShop}, more...), "VACUUM ANALYZE")...)
	return clinic{url: url}.captureFiles(t, map[string]string{"dear": "SELECT count(*) FROM sales JOIN shops ON shops.id = shop WHERE price > 200 AND name LIKE 'shop 1%'"})
}

func rowsOf(t *testing.T, url string) string {
	t.Helper()
	return pgtest.Value[string](t, url, `SELECT md5(ARRAY(SELECT s FROM shops s ORDER BY ctid)::text || ARRAY(SELECT s FROM sales s ORDER BY ctid)::text)`)
}

func TestSeedAloneDecidesTheRows(t *testing.T) {
	store := captureShop(t)
	build := func(seed, cores string, flags ...string) string {
		url := pgtest.Database(t)
		cmd := exec.Command(binary, append([]string{"synth", "--store", store, "--target", url, "--seed", seed, "--explain"}, flags...)...)
		cmd.Env = []string{"GOMAXPROCS=" + cores}
		execute(t, cmd).want(t, 0, "TARGET", "REACHED", "dear", "price", "10,041 rows in 2 tables")
		return rowsOf(t, url)
	}
	rows := build("7", "1")
	if build("7", "5") != rows {
		t.Error("one seed gave other rows on more cores")
	}
	if sliced := build("7", "1", "--slice-rows=2000"); sliced == rows || build("7", "5", "--slice-rows=2000") != sliced {
		t.Error("slices changed nothing, or gave other rows on more cores")
	}
	if build("8", "1") == rows {
		t.Error("another seed gave the same rows")
	}

	// Shards run side by side, and count from 0 as a Kubernetes Job does.
	files, scratch := t.TempDir(), pgtest.Database(t)
	var shards sync.WaitGroup
	for i, flags := range [][]string{nil, {"--scratch", scratch}, {"--scratch", scratch}} {
		shards.Go(func() {
			cmd := exec.Command(binary, append([]string{"synth", "--store", store, "--seed", "7", "--emit", files, "--shard", fmt.Sprintf("%d/3", i)}, flags...)...)
			cmd.Env = environment()
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("shard %d: %v\n%s", i, err, out)
			}
		})
	}
	shards.Wait()
	url := pgtest.Database(t)
	execute(t, exec.Command("psql", "-X", "-f", filepath.Join(files, "load.sql"), url)).want(t, 0)
	if rowsOf(t, url) != rows {
		t.Error("the shards together differ from the unsharded rows")
	}
	replica{url, []string{"--store", store}, []string{"--target", url}}.wantReproduced(t, 1)
}

func TestDebugLogDescribesCountsWithoutStatistics(t *testing.T) {
	log := pgrepro(t, "synth", "--store", captureShop(t), "--target", pgtest.Database(t), "--log-level", "debug", "--log-format", "json").
		want(t, 0, `"msg":"counted"`, "price > ").stderr
	if strings.Contains(log, "note 3") || strings.Contains(log, "!ERROR") {
		t.Errorf("the log holds a column's common value, or what JSON cannot say:\n%.2000s", log)
	}
}

func TestInterruptedSynthResumes(t *testing.T) {
	// Building this index waits for as long as the test holds the lock.
	store := captureShop(t, `CREATE FUNCTION gate(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN n; END';
		CREATE INDEX ON shops (gate(id))`)
	url := pgtest.Database(t)
	r := replica{url, []string{"--store", store}, []string{"--target", url}}
	holder := pgtest.Connect(t, url)
	if _, err := holder.Exec(t.Context(), "SELECT pg_advisory_lock(1)"); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), binary, "synth", "--store", store, "--target", url)
	cmd.Env = environment()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	eventually(t, func() error {
		if !pgtest.Value[bool](t, url, "SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted)") {
			return errors.New("synth has not reached the index")
		}
		return nil
	})
	r.run(t, "synth").want(t, 1, "another pgrepro command")
	if err := errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait()); cmd.ProcessState.ExitCode() != 130 {
		t.Fatalf("after Ctrl-C: %v", err)
	}
	r.run(t, "verify").want(t, 1, "half built")
	if err := holder.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	r.run(t, "synth").want(t, 0, "resuming")
	r.wantReproduced(t, 1)
}

func TestPrivateServer(t *testing.T) {
	store, out := captureShop(t), filepath.Join(t.TempDir(), "my copy")
	t.Cleanup(func() { removeServer(out) })
	r := replica{source: []string{"--store", store}, location: []string{"--out", out}}
	r.run(t, "synth", "--dry-run").want(t, 0, "public.sales", "10,001", "Disk needed")
	if _, err := os.Stat(out); err == nil {
		t.Fatal("--dry-run made the folder")
	}
	r.run(t, "synth").want(t, 0, "pgrepro server stop --out '"+out+"'", "psql '")
	r.run(t, "synth").want(t, 1, "finished copy")

	pgrepro(t, "server", "stop", "--out", out).want(t, 0)
	r.wantReproduced(t, 1)
	pgrepro(t, "server", "url", "--out", out).want(t, 1, "not running")
	url := strings.TrimSpace(pgrepro(t, "server", "start", "--out", out).want(t, 0).stdout)
	execute(t, exec.Command("psql", "-XAtc", "SELECT count(*) FROM sales", url)).want(t, 0, "10001")
}

func TestSynthRefusesBadFlags(t *testing.T) {
	for flags, message := range map[string]string{
		"":                                      "give --target URL or --out DIR",
		"--out a --target b":                    "not both",
		"--out a --emit b":                      "only one of",
		"--out a --scale 0":                     "above 0",
		"--out a --scale NaN":                   "above 0",
		"--out a --shard 1/2":                   "needs --emit",
		"--out a --fit f":                       "needs --target or --emit",
		"--emit a --finish":                     "needs --fit",
		"--emit a --fit f --finish --shard 1/2": "no --shard",
		"--emit a --shard 3/2":                  "I/N",
		"--emit a --shard two":                  "I/N",
		"--emit a --scale 0.5":                  "needs --out",
		"--target url --scale 0.001":            "needs --out",
	} {
		pgrepro(t, strings.Fields("synth slow.zip "+flags)...).want(t, exitUsage, message)
	}
}
