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
	var asJSON bool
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
			return printSummaries(cmd.OutOrStdout(), summaries)
		},
	}
	source.addFlags(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printSummaries(out io.Writer, summaries []store.Summary) error {
	var rows strings.Builder
	rows.WriteString("ID\tDATABASE\tCALLS\tTOTAL\tWORST\tPLAN\tLAST SEEN\tQUERY\n")
	for _, s := range summaries {
		fmt.Fprintf(&rows, "%s\t%s\t%d\t%s\t%s\t%s\t%s\t%s\n", s.ID, safetext.Short(s.Database, 20), s.Calls,
			roundDuration(s.Total), roundDuration(s.Worst), s.Source, s.LastSeen.Local().Format("2006-01-02 15:04"),
			safetext.Short(cmp.Or(s.Name, s.SQL), 60))
	}
	return printColumns(out, rows.String())
}

// roundDuration keeps three digits, or whole seconds.
func roundDuration(d time.Duration) time.Duration {
	unit := time.Microsecond
	for unit < time.Second && d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit)
}
