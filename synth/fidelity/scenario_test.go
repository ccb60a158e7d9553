package fidelity

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/synth"
)

// scenario captures a file in testdata: a set-up script, a line "-- queries", and queries apart by empty lines.
func scenario(t *testing.T, path string) *workload.Workload {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	script, queries, _ := strings.Cut(string(text), "\n-- queries\n")
	return capturetest.Workload(t, production(t, script), strings.Split(strings.TrimSpace(queries), "\n\n")...)
}

func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.sql")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".sql"), func(t *testing.T) {
			t.Parallel()
			replica := reproduce(t, scenario(t, path), synth.Options{})
			replica.compare(t, 1.1)
			replica.keepsRules(t)
		})
	}
}
