package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/store"
)

func newListCommand() *cobra.Command {
	var source workloadSource
	var asJSON, all bool
	cmd := &cobra.Command{
		Use:     "list --store DIR",
		Short:   "List the captured queries, the most total time first",
		Example: "  pgrepro list --store /var/lib/pgrepro\n  pgrepro list --store /var/lib/pgrepro --database shop --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			captured, err := source.open()
			if err != nil {
				return err
			}
			summaries, err := captured.List(store.Selection{Database: source.database})
			_ = captured.Close()
			if err == nil && len(summaries) == 0 && source.database != "" {
				logger(cmd).Warn("no query was captured in a database of that name", "database", source.database)
			}
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), summaries)
			}
			return printSummaries(cmd.OutOrStdout(), summaries, all)
		},
	}
	source.addFlags(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&all, "all", false, "list every query of a group that differs only in schema or table number")
	return cmd
}

// shownOfFamily is how many of a family's queries a listing shows.
const shownOfFamily = 3

func printSummaries(out io.Writer, summaries []store.Summary, all bool) error {
	var rows strings.Builder
	rows.WriteString("ID\tDATABASE\tCALLS\tTOTAL\tWORST\tPLAN\tLAST SEEN\tQUERY\n")
	for _, family := range byFamily(summaries) {
		var rest store.Summary
		for i, s := range family {
			if i >= shownOfFamily && !all {
				rest.Calls, rest.Total, rest.Worst = rest.Calls+s.Calls, rest.Total+s.Total, max(rest.Worst, s.Worst)
				continue
			}
			fmt.Fprintf(&rows, "%s\t%s\t%d\t%s\t%s\t%s\t%s\t%s\n", s.ID, safetext.Short(s.Database, 20), s.Calls,
				roundDuration(s.Total), roundDuration(s.Worst), s.Source, s.LastSeen.Local().Format("2006-01-02 15:04"),
				safetext.Short(cmp.Or(s.Name, s.SQL), 60)+remarks(s))
		}
		if len(family) > shownOfFamily && !all {
			fmt.Fprintf(&rows, "\t\t%d\t%s\t%s\t\t\tand %d more in other schemas or numbered tables; --all lists them\n",
				rest.Calls, roundDuration(rest.Total), roundDuration(rest.Worst), len(family)-shownOfFamily)
		}
	}
	return printColumns(out, rows.String())
}

// remarks says what to know before building a copy for a query.
func remarks(s store.Summary) (text string) {
	if s.Waited != "" {
		text += "  (" + safetext.Line(s.Waited) + ")"
	}
	if len(s.Plans) > 1 {
		text += fmt.Sprintf("  (%d plans)", len(s.Plans))
	}
	return text
}

// byFamily groups the summaries, and keeps the order of each group's first.
func byFamily(summaries []store.Summary) (families [][]store.Summary) {
	places := map[[2]string]int{}
	for _, s := range summaries {
		key := [2]string{s.Database, cmp.Or(s.Family, s.ID)}
		if _, known := places[key]; !known {
			places[key], families = len(families), append(families, nil)
		}
		families[places[key]] = append(families[places[key]], s)
	}
	return families
}

// roundDuration keeps three digits, or whole seconds.
func roundDuration(d time.Duration) time.Duration {
	unit := time.Microsecond
	for unit < time.Second && d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit)
}
