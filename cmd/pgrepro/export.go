package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/redact"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/store"
)

func newExportCommand() *cobra.Command {
	var source workloadSource
	var output string
	options := redact.Options{Level: redact.Text, Check: store.CheckQuery}
	cmd := &cobra.Command{
		Use:   "export --store DIR -o FILE [ID...]",
		Short: "Write captured queries to a bundle that can leave production",
		Long: `Write the captured queries, or the named ones, to one zip of readable JSON and SQL.

  --redact text   replace the strings in the statistics by stand-ins
  --redact all    also numbers and dates, and the constants and comments of the queries
  --redact none   keep everything

The bundle's summary.txt lists, per column, the real values that remain.
Where a query has had several plans, ID@2 takes the second; pgrepro show lists them.`,
		Example: "  pgrepro export --store /var/lib/pgrepro -o slow.zip --keep orders.status\n" +
			"  pgrepro export --store /var/lib/pgrepro -o slow.zip --redact all 3fa9",
		RunE: func(cmd *cobra.Command, args []string) error {
			if output == "" {
				return usageErrorf("give the bundle's name with -o FILE")
			}
			loaded, err := source.loadQueries(args)
			if err != nil {
				return err
			}
			logNotes(cmd, loaded.Notes)
			options.Log = logger(cmd)
			summary, err := redact.Apply(cmd.Context(), loaded, options)
			if err != nil {
				return err
			}
			logNotes(cmd, summary.Warnings)
			if err := store.WriteBundle(output, loaded, string(options.Level), summary.String()); err != nil {
				return err
			}
			verdict := fmt.Sprintf("Redaction: %s. Its summary.txt lists the real values that remain.", options.Level)
			if options.Level == redact.None {
				verdict = "Redaction: none. Nothing is redacted: it holds real values from production's rows."
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s (queries: %d, tables: %d).\n%s\n",
				safetext.Line(output), len(loaded.Queries), len(loaded.Catalog.Tables), verdict)
			return err
		},
	}
	flags := cmd.Flags()
	source.addFlags(flags)
	flags.StringVarP(&output, "output", "o", "", "the bundle's `file`")
	flags.Var(&options.Level, "redact", "what to take out: text, all or none")
	flags.StringSliceVar(&options.Keep, "keep", nil, "keep the values of this `table.column`; may be repeated")
	flags.StringVar(&options.Scratch, "scratch", "", "`URL` of a server to work in, which sees the real values (default: a private one)")
	flags.StringVar(&options.Bin, "pg-bin", "", "`folder` of the private server's binaries")
	return cmd
}
