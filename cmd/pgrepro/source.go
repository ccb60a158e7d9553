package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/store"
)

// workloadSource holds the flags that say where captured queries are read from.
type workloadSource struct{ store, database string }

func (s *workloadSource) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&s.store, "store", "", "`folder` of captured queries")
	flags.StringVar(&s.database, "database", "", "use only the queries captured in the database of this `name`")
}

// load reads the bundles if there are any, and otherwise the store. It logs how snapshots were merged.
func (s *workloadSource) load(cmd *cobra.Command, bundles []string) (loaded *workload.Workload, err error) {
	switch {
	case len(bundles) > 0 && configSource(cmd).OnCommandLine("store"):
		return nil, usageErrorf("give bundles or --store, not both")
	case len(bundles) > 0:
		loaded, err = store.ReadBundles(bundles, s.database)
	case s.store == "":
		return nil, usageErrorf("give a bundle or --store DIR")
	default:
		loaded, err = s.loadQueries(nil)
	}
	if err != nil {
		return nil, err
	}
	logNotes(cmd, loaded.Notes)
	return loaded, nil
}

// loadQueries reads the named queries from the store, or all if none is named.
func (s *workloadSource) loadQueries(references []string) (*workload.Workload, error) {
	captured, err := s.open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = captured.Close() }()
	return captured.Load(store.Selection{Queries: references, Database: s.database})
}

func (s *workloadSource) plansOf(id string) ([]store.PlanSummary, error) {
	captured, err := s.open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = captured.Close() }()
	summaries, err := captured.List(store.Selection{Queries: []string{id}})
	if err != nil {
		return nil, err
	}
	return summaries[0].Plans, nil
}

func (s *workloadSource) open() (*store.Store, error) {
	if s.store == "" {
		return nil, usageErrorf("give --store DIR")
	}
	return store.OpenExisting(s.store)
}

func logNotes(cmd *cobra.Command, notes []string) {
	const most = 20 // a partitioned table can give thousands
	for _, note := range notes[:min(len(notes), most)] {
		logger(cmd).Warn(note)
	}
	if len(notes) > most {
		logger(cmd).Warn("more notes like these are left out", "count", len(notes)-most)
	}
}
