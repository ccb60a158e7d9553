package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/internal/text/units"
)

type settings struct {
	store     string
	threshold time.Duration
	verbose   bool
	keep      []string
	perUser   map[string]string
	size      units.Size
}

func (s *settings) flags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	flags.StringVar(&s.store, "store", "", "")
	flags.DurationVar(&s.threshold, "threshold", time.Second, "")
	flags.BoolVar(&s.verbose, "verbose", false, "")
	flags.StringSliceVar(&s.keep, "keep", nil, "")
	flags.StringToStringVar(&s.perUser, "per-user", nil, "")
	flags.Var(&s.size, "max-size", "")
	return flags
}

func load(t *testing.T, file string, args ...string) (*Source, settings, error) {
	t.Helper()
	source := &Source{Path: filepath.Join(t.TempDir(), "c.yaml"), Args: args,
		Keys: strings.Fields("store threshold verbose keep per-user max-size of-another-command")}
	if err := os.WriteFile(source.Path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	var s settings
	flags := s.flags()
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	WidenDurations(flags)
	err := source.Apply(flags)
	return source, s, err
}

func TestPrecedenceAndReload(t *testing.T) {
	t.Setenv("PGREPRO_STORE", "variable")
	t.Setenv("PGREPRO_MAX_SIZE", "2 kB")
	source, got, err := load(t, "\ufeff---\r\nstore: file\r\nmax-size: 1\r\nThreshold: 5 min # why\r\nverbose: on\r\n"+
		"keep: ['a,b', c]\r\nper_user: {App.One: 1s, two: 2s}\r\nof-another-command: 1\r\n", "--store", "typed")
	if want := "{typed 300000000000 true [a,b c] map[App.One:1s two:2s] 2048}"; err != nil || fmt.Sprint(got) != want {
		t.Errorf("got %v, %v; want %s", got, err, want)
	}
	if !source.OnCommandLine("store") || source.OnCommandLine("threshold") {
		t.Error("OnCommandLine is wrong")
	}

	if err := os.WriteFile(source.Path, []byte("store: other\nkeep:\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var fresh settings
	if err := source.Reload(fresh.flags()); err != nil || fmt.Sprint(fresh) != "{typed 1000000000 false [] map[] 2048}" {
		t.Errorf("after a reload: %v, %v", fresh, err)
	}
}

func TestErrorsNameFileLineAndCause(t *testing.T) {
	for file, want := range map[string]string{
		"store: a\ntreshold: 1s":              `c.yaml:2: unknown key "treshold"; did you mean "threshold"?`,
		"store: a\nstore: b":                  "c.yaml:2: store is already set on line 1",
		"\nthreshold: 500":                    `c.yaml:2: threshold: the duration "500" needs a unit`,
		"verbose: maybe":                      `c.yaml:1: verbose: "maybe" is not a valid bool`,
		"store: [a, b]":                       "c.yaml:1: store: expected one value",
		"keep: &a [*a]":                       "c.yaml:1: keep: lists and maps hold plain values",
		"store: a\nkeep:\u00a0b\nverbose: on": "c.yaml:2: YAML needs a plain space",
		"- store":                             "c.yaml:1: expected lines",
		"store: a\n\tkeep: b":                 "c.yaml: yaml: line 2",
		"store: a\n---\nverbose: yes":         "line 2: a second YAML document",
	} {
		if _, _, err := load(t, file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
}

func TestMisspeltVariables(t *testing.T) {
	t.Setenv("PGREPRO_TRESHOLD", "1s")
	t.Setenv("PGREPRO_SERVICE_HOST", "set by Kubernetes")
	source, _, _ := load(t, "")
	if got := source.MisspeltVariables(); len(got) != 1 || !strings.HasSuffix(got[0], "did you mean PGREPRO_THRESHOLD?") {
		t.Errorf("got %q", got)
	}
}
