package fidelity

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

// ferries has a whole table that refers to a sliced one, a key over two parents, a CHECK, and a table that is loaded as text.
const ferries = `
CREATE TABLE ports (id int PRIMARY KEY, coast text NOT NULL, flagship int);
CREATE TABLE riders (id bigint PRIMARY KEY, town int NOT NULL);
CREATE TABLE trips (id int PRIMARY KEY, port_id int NOT NULL REFERENCES ports, day int NOT NULL, back int NOT NULL, CHECK (day <= back));
CREATE TABLE passes (rider_id int NOT NULL REFERENCES riders, port_id int NOT NULL REFERENCES ports, price int, PRIMARY KEY (rider_id, port_id));
INSERT INTO ports SELECT i, 'coast ' || i % 4, i * 100 FROM generate_series(1, 40) i;
INSERT INTO riders SELECT i, i % 30 FROM generate_series(1, 900) i;
INSERT INTO trips SELECT i, pg_temp.zipf(i, 1, 40), i % 300, i % 300 + i % 7 FROM generate_series(1, 9001) i;
INSERT INTO passes SELECT r, p, (r * p) % 50 FROM generate_series(1, 900) r, generate_series(1, 40) p WHERE pg_temp.u(r * 41 + p, 2) < 0.2;
ALTER TABLE ports ADD FOREIGN KEY (flagship) REFERENCES trips;`

func captureFerries(t *testing.T) *workload.Workload {
	t.Helper()
	return capturetest.Workload(t, production(t, ferries),
		serial+"SELECT count(*) FROM trips t JOIN ports p ON p.id = t.port_id WHERE p.coast = 'coast 1' AND t.day < 100",
		serial+"SELECT day, port_id, count(*) FROM trips WHERE day < 50 GROUP BY 1, 2",
		serial+"SELECT count(*) FROM ports p JOIN trips t ON t.id = p.flagship WHERE t.day < 150",
		serial+"SELECT count(*) FROM passes JOIN riders r ON r.id = rider_id WHERE town = 3 AND price > 20")
}

var smallSlices = synth.Options{SliceRows: 8000}

func shard(step synth.Step, index, count int) synth.Step {
	step.Shard, step.Shards = index, count
	return step
}

func finish(step synth.Step) synth.Step {
	step.Finish = true
	return step
}

func allRows(t *testing.T, w *workload.Workload, url string) (digests []string) {
	t.Helper()
	for _, table := range w.Catalog.Tables {
		digests = append(digests, pgtest.Value[string](t, url, fmt.Sprintf("SELECT md5(ARRAY(SELECT r::text FROM %s r ORDER BY 1)::text)", table.Name.SQL())))
	}
	return digests
}

func TestShardsGiveTheUnshardedRowsAndOutcomes(t *testing.T) {
	t.Parallel()
	captured := captureFerries(t)
	whole := reproduce(t, captured, smallSlices)
	for _, to := range []string{"target", "files"} {
		t.Run(to, func(t *testing.T) {
			url, step := pgtest.Database(t), synth.Step{Fit: filepath.Join(t.TempDir(), "fit")}
			if step.URL = url; to == "files" {
				step.URL, step.Dir, step.Scratch = "", t.TempDir(), url
			}
			run := func(step synth.Step) *synth.Result {
				result, err := step.Run(t.Context(), captured, smallSlices)
				if err != nil {
					t.Fatal(err)
				}
				return result
			}
			psql := func() ([]byte, error) {
				return exec.CommandContext(t.Context(), "psql", "-X", "-f", filepath.Join(step.Dir, "load.sql"), url).CombinedOutput()
			}
			left := run(step).Slices
			written := run(shard(step, 2, 3)).Slices
			run(step) // which must not undo that shard
			if written += run(shard(step, 1, 1)).Slices; left < 3 || written != left {
				t.Fatalf("the shards wrote %d of %d slices", written, left)
			}
			if to == "files" {
				if out, err := psql(); err == nil || !strings.Contains(string(out), "finished-") {
					t.Fatalf("loading before the finish: %v\n%s", err, out)
				}
			}
			if outcomes := run(finish(step)).Outcomes; !reflect.DeepEqual(outcomes, whole.outcomes) {
				t.Errorf("the outcomes are\n%+v, want\n%+v", outcomes, whole.outcomes)
			}
			if to == "files" {
				if out, err := psql(); err != nil {
					t.Fatalf("%v\n%s", err, out)
				}
			}
			if !reflect.DeepEqual(allRows(t, captured, url), allRows(t, captured, whole.url)) {
				t.Error("the rows differ from the unsharded ones")
			}
			const recorded = "SELECT outcomes::text || ARRAY(SELECT t FROM pgrepro.copy_table t ORDER BY name)::text FROM pgrepro.copy_state"
			if got, want := pgtest.Value[string](t, url, recorded), pgtest.Value[string](t, whole.url, recorded); got != want {
				t.Errorf("the copy records\n%s, want\n%s", got, want)
			}
			sharded := reproduction{url: url, workload: captured, log: pgtest.Value[string](t, url, `SELECT array_to_string(ARRAY(TABLE pgrepro.copy_warning), E'\n')`)}
			sharded.keepsRules(t)
			sharded.compare(t, 1.1)
		})
	}
}

func TestAFailedOrDoubledShardLoadsEachSliceOnce(t *testing.T) {
	t.Parallel()
	captured, url := captureFerries(t), pgtest.Database(t)
	step := synth.Step{Fit: filepath.Join(t.TempDir(), "fit"), URL: url}
	run := func(ctx context.Context, step synth.Step, options synth.Options, refusal string) {
		t.Helper()
		if _, err := step.Run(ctx, captured, options); (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Fatalf("%v, want %q", err, refusal)
		}
	}
	if err := os.WriteFile(step.Fit, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t.Context(), step, smallSlices, "left untouched")
	step.Fit += "2"
	run(t.Context(), step, smallSlices, "")
	run(t.Context(), shard(step, 1, 1), synth.Options{SliceRows: smallSlices.SliceRows, Seed: 9}, "other captures")
	run(t.Context(), shard(synth.Step{Fit: step.Fit, URL: pgtest.Database(t)}, 1, 1), smallSlices, "not ready for shards")

	// The slice's other tables are loaded by the time that one refuses its rows.
	for _, table := range []string{"trips", "passes"} {
		pgtest.Exec(t, url, "ALTER TABLE "+table+" RENAME TO away")
		run(t.Context(), shard(step, 1, 1), smallSlices, "loading public."+table)
		pgtest.Exec(t, url, "ALTER TABLE away RENAME TO "+table)
	}
	run(t.Context(), finish(step), smallSlices, "is missing")
	twins, ctx := errgroup.WithContext(t.Context())
	for range 2 {
		twins.Go(func() error {
			_, err := shard(step, 1, 1).Run(ctx, captured, smallSlices)
			return err
		})
	}
	if err := twins.Wait(); err != nil {
		t.Fatal(err)
	}
	run(t.Context(), finish(step), smallSlices, "")
	if trips := pgtest.Value[int](t, url, "SELECT count(*) FROM trips"); trips != 9001 {
		t.Errorf("the copy has %d trips, want 9001", trips)
	}
	reproduction{url: url, workload: captured, log: pgtest.Value[string](t, url, `SELECT array_to_string(ARRAY(TABLE pgrepro.copy_warning), E'\n')`)}.keepsRules(t)
	run(t.Context(), shard(step, 1, 1), smallSlices, "finished copy")
}
