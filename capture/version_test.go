package capture_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestANewerServerGetsOneWarning(t *testing.T) {
	p, major := newProduction(t), pgtest.Major(t)
	p.options.Upstream = as(p.admin, p.reader)
	const sql = "SELECT * FROM items"
	saved := pgtest.Value[string](t, p.admin, "EXPLAIN (ANALYZE, FORMAT JSON) "+sql)
	for way, captureOnce := range map[string]func(){
		"capture": func() { captureOne(t, p.options.Options, sql) },
		"proxy":   func() { p.capture(sql) },
		"import": func() {
			sink, _, err := p.importFiles(capture.Import{Paths: []string{"-"}, Stdin: strings.NewReader(saved), SQL: sql})
			must(sink, err).only(t)
		},
	} {
		for newest, want := range map[int]int{major: 0, major - 1: 1} {
			var log strings.Builder
			p.options.Log = slog.New(slog.NewTextHandler(&log, nil))
			capture.TestedUpTo(t, newest)
			captureOnce()
			captureOnce()
			if got := strings.Count(log.String(), "this version of PostgreSQL is not tested"); got != want {
				t.Errorf("%s, tested up to %d: %d warnings, want %d:\n%s", way, newest, got, want, &log)
			}
		}
	}
}
