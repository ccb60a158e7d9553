package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/config"
	"github.com/pgrepro/pgrepro/proxy"
)

func proxyFlagsFrom(t *testing.T, yaml string) *pflag.FlagSet {
	t.Helper()
	source := config.Source{Path: filepath.Join(t.TempDir(), "pgrepro.yaml"), Keys: configKeys(newRootCommand(nil))}
	flags := pflag.NewFlagSet("proxy", pflag.ContinueOnError)
	new(proxyOptions).addFlags(flags)
	if err := os.WriteFile(source.Path, []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := source.Reload(flags); err != nil {
		t.Fatal(err)
	}
	return flags
}

func TestExampleConfigShowsEveryProxyKeyWithItsDefault(t *testing.T) {
	example, err := os.ReadFile("../../configs/pgrepro.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var uncommented strings.Builder
	for line := range strings.Lines(string(example)) {
		if !strings.HasPrefix(line, "# ") && line != "#\n" {
			uncommented.WriteString(strings.TrimPrefix(line, "#"))
		}
	}
	defaults := proxyFlagsFrom(t, "")
	proxyFlagsFrom(t, uncommented.String()).VisitAll(func(flag *pflag.Flag) {
		want := defaults.Lookup(flag.Name).Value.String()
		if !flag.Changed && flag.Name != "admin-token" {
			t.Errorf("%s is missing", flag.Name)
		} else if got := flag.Value.String(); want != "" && want != "[]" && got != want {
			t.Errorf("%s is shown as %s, but its default is %s", flag.Name, got, want)
		}
	})
}

func TestReloadKeepsWhatCtlChangedInOtherKeys(t *testing.T) {
	type rules = map[string]time.Duration
	before := proxy.Policy{Threshold: 1, Sample: 1, ByUser: rules{"kept": 1, "edited": 1, "removed": 1}}
	after := proxy.Policy{Threshold: 2, Sample: 1, ByUser: rules{"kept": 1, "edited": 2, "added": 0}}
	live := proxy.Policy{Threshold: 9, Sample: 0.5, Paused: true, ByUser: rules{"kept": 9, "edited": 9, "removed": 9, "ctl": 9}}
	applyEdits(&live, before, after)
	const want = "2ns 0.5 true map[added:0s ctl:9ns edited:2ns kept:9ns]"
	if got := fmt.Sprint(live.Threshold, live.Sample, live.Paused, live.ByUser); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
