package main

import (
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// measurement holds the flags of the commands that run captured queries on a copy.
type measurement struct {
	source        workloadSource
	location      copyLocation
	queries       []string
	runs          int
	timeout       time.Duration
	asJSON, trees bool
}

func (m *measurement) addFlags(flags *pflag.FlagSet, runs int) {
	m.source.addFlags(flags)
	m.location.addFlags(flags)
	flags.StringArrayVar(&m.queries, "query", nil, "run only the query with this `ID` or name; may be repeated")
	flags.IntVar(&m.runs, "runs", runs, "measured runs of each query, after one that warms the cache")
	flags.DurationVar(&m.timeout, "timeout", 5*time.Minute, "stop one run after this long; 0 for no limit")
	flags.BoolVar(&m.asJSON, "json", false, "print JSON")
	flags.BoolVar(&m.trees, "tree", false, "print the plan of every query")
}

// use calls work with the open copy and the chosen queries.
func (m *measurement) use(cmd *cobra.Command, bundles []string, work func(*replay.Copy, *workload.Workload) error) error {
	const mostRuns = 1000
	if m.runs < 1 || m.runs > mostRuns {
		return usageErrorf("runs is %d; give 1 to %d", m.runs, mostRuns)
	}
	if m.timeout != 0 && m.timeout < time.Millisecond {
		return usageErrorf("timeout is %s; give 1ms or more, or 0 for no limit", m.timeout)
	}
	loaded, err := m.source.load(cmd, bundles)
	if err != nil {
		return err
	}
	if loaded.Queries, err = loaded.Choose(m.queries); err != nil {
		return exitError{err, exitUsage}
	}
	return m.location.use(cmd, func(replica *replay.Copy) error {
		// Where constants were redacted or unknown, the copy knows those that synth chose.
		chosen := map[string][]workload.Param{}
		for _, query := range replica.Record.Queries {
			chosen[query.ID] = query.Params
		}
		if replica.Record.Selected && len(m.queries) == 0 {
			loaded.Queries = slices.DeleteFunc(loaded.Queries, func(q *workload.Query) bool { _, built := chosen[q.ID]; return !built })
		}
		if loaded.Queries, err = literals.InstantiateAll(loaded, chosen); err != nil {
			return err
		}
		return work(replica, loaded)
	})
}
