package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/internal/text/units"
	"github.com/pgrepro/pgrepro/store"
)

// reportingStore prints a line for each query that it stores, and warns of each gap once.
type reportingStore struct {
	*store.Store
	out  io.Writer
	warn func(string, ...any)
	gaps map[string]bool
}

func withReportingStore(cmd *cobra.Command, dir string, work func(*reportingStore) error) error {
	opened, err := store.Open(dir)
	if err != nil {
		return err
	}
	err = work(&reportingStore{opened, cmd.OutOrStdout(), logger(cmd).Warn, map[string]bool{}})
	return errors.Join(err, opened.Close())
}

func (s *reportingStore) Put(query *workload.Query, snapshot *catalog.Snapshot) error {
	const mostGaps = 20
	if err := s.Store.Put(query, snapshot); err != nil {
		return err
	}
	for _, gap := range snapshot.Gaps {
		if !s.gaps[gap] && len(s.gaps) < mostGaps {
			s.gaps[gap] = true
			s.warn("not captured; pgrepro doctor prints the fix", "what", gap)
		}
	}
	label := query.Name
	if label == "" {
		label = safetext.Short(query.SQL, 60)
	}
	line := fmt.Sprintf("%s  %-8s  %10s  %s", query.ID, query.Source, query.Worst.Round(10*time.Microsecond), safetext.Line(label))
	if query.Reason != "" {
		line += " (" + safetext.Line(query.Reason) + ")"
	}
	_, err := fmt.Fprintln(s.out, line)
	return err
}

// storeLimits holds the flags that bound a store which a long-running command fills.
type storeLimits struct {
	maxAge  time.Duration
	maxSize units.Size
}

func (l *storeLimits) addFlags(flags *pflag.FlagSet) {
	l.maxSize = 512 << 20
	flags.DurationVar(&l.maxAge, "store-max-age", 30*24*time.Hour, "drop captures older than this; 0 keeps them")
	flags.Var(&l.maxSize, "store-max-size", "drop the queries seen longest ago to stay within this size; 0 for no limit")
}

func (l *storeLimits) apply(captured *store.Store) error {
	return captured.SetLimits(l.maxAge, int64(l.maxSize))
}
