package fidelity

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/redact"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

// A fidelityCase is a folder in testdata. CONTRIBUTING.md describes its files and options.
type fidelityCase struct {
	setup   string
	queries []string

	rows, buffers, steps    float64
	met, modelled, redacted bool
	postgis, alone          bool
	since                   int
	sliceRows               int64
}

func readCase(t *testing.T, name string) fidelityCase {
	t.Helper()
	read := func(file string) string {
		text, err := os.ReadFile(filepath.Join("testdata", name, file))
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	c := fidelityCase{setup: read("setup.sql"), queries: strings.Split(strings.TrimSpace(read("query.sql")), "\n\n")}
	options := flag.NewFlagSet(name, flag.ContinueOnError)
	options.Float64Var(&c.rows, "rows", 1.1, "the largest ratio of rows at any operator")
	options.Float64Var(&c.buffers, "buffers", 0, "the largest ratio of a query's buffers")
	options.Float64Var(&c.steps, "steps", 0, "the most millions of steps that the search may take")
	options.BoolVar(&c.met, "met", false, "synth misses no count")
	options.BoolVar(&c.modelled, "modelled", false, "synth models every count")
	options.BoolVar(&c.redacted, "redacted", false, "build from a redacted capture")
	options.BoolVar(&c.postgis, "postgis", false, "the case needs PostGIS")
	options.BoolVar(&c.alone, "alone", false, "no other test may have a transaction open")
	options.IntVar(&c.since, "since", 0, "the oldest major version that runs the case")
	options.Int64Var(&c.sliceRows, "slice-rows", 0, "synth's --slice-rows")
	for line := range strings.Lines(c.setup) {
		if words, ok := strings.CutPrefix(line, "-- test:"); ok {
			for word := range strings.FieldsSeq(words) {
				if err := options.Parse([]string{"-" + word}); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
	return c
}

// capture loads the case with psql, so that a dump serves as a set-up, and captures its queries.
func (c fidelityCase) capture(t *testing.T) *workload.Workload {
	t.Helper()
	url := pgtest.Database(t)
	if pgtest.Major(t) < c.since {
		t.Skipf("needs PostgreSQL %d", c.since)
	}
	if c.postgis && pgtest.Bin() != "" && !pgtest.Value[bool](t, url, "SELECT EXISTS (SELECT FROM pg_available_extensions WHERE name = 'postgis')") {
		t.Skip("PostGIS is installed only for the system's PostgreSQL")
	}
	psql := exec.CommandContext(t.Context(), "psql", "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--output", os.DevNull, url)
	psql.Stdin = strings.NewReader(helpers + wholeSamples + "\n" + c.setup + endWholeSamples)
	if output, err := psql.CombinedOutput(); err != nil {
		t.Fatalf("setup.sql: %v\n%s", err, output)
	}
	w := capturetest.Workload(t, url, c.queries...)
	if c.redacted {
		if _, err := redact.Apply(t.Context(), w, redact.Options{Level: redact.Text, Scratch: url, Log: quiet}); err != nil {
			t.Fatalf("redacting: %v", err)
		}
	}
	return w
}

func TestCases(t *testing.T) {
	folders, err := os.ReadDir("testdata")
	if err != nil || len(folders) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) {
			c := readCase(t, folder.Name())
			if !c.alone {
				t.Parallel()
			}
			replica := reproduce(t, c.capture(t), synth.Options{SliceRows: c.sliceRows})
			for _, q := range replica.compare(t, c.rows) {
				if c.buffers == 0 || len(q.Production) == 0 || len(q.Copy) == 0 {
					continue
				}
				there, here := q.Production[0].Node, q.Copy[0].Node
				if want, got := there.SharedHit+there.SharedRead, here.SharedHit+here.SharedRead; got > want*c.buffers || want > got*c.buffers {
					t.Errorf("%s: %.0f buffers, and %.0f in production\n%s", q.Name, got, want, q.SQL)
				}
			}
			if missed := replica.with(workload.Missed); c.met && len(missed) > 0 {
				t.Errorf("missed: %+v", missed)
			}
			if skipped := replica.with(workload.NotModelled); c.modelled && len(skipped) > 0 {
				t.Errorf("not modelled: %+v", skipped)
			}
			if c.steps > 0 && float64(replica.steps) > c.steps*1e6 {
				t.Errorf("the search took %d steps", replica.steps)
			}
			replica.keepsRules(t)
		})
	}
}
