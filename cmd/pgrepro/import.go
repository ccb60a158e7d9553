package main

import (
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/text/textfile"
	"github.com/pgrepro/pgrepro/proxy"
)

func newImportCommand() *cobra.Command {
	var options capture.Options
	var job capture.Import
	var limits storeLimits
	var dir, sqlPath, threshold string
	cmd := &cobra.Command{
		Use:   "import LOG...",
		Short: "Store the slow queries in server logs, or a saved plan",
		Long: `Import reads auto_explain's plans and log_min_duration_statement's lines, and
stores each query's slowest call. It tells from the content how a log is packed,
what carried it, and its format. A statement that has no plan gets an estimate.
Nothing is run again without --rerun.

A LOG may also be a folder of logs, a plan as a client or a ticket has it, or -
for standard input.`,
		Example: `  pgrepro import --upstream postgres://pgrepro@db/app --store captures --follow /var/log/postgresql
  pgrepro import --upstream postgres://pgrepro@db/app --store captures --sql slow.sql slow.plan`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			options.Log, job.Paths, job.Stdin = logger(cmd), paths, cmd.InOrStdin()
			if job.Follow && slices.Contains(paths, "-") {
				return usageErrorf("--follow needs files or folders, not standard input")
			}
			if job.Threshold, err = parseThreshold("threshold", threshold); err != nil {
				return usageErrorf("%w", err)
			}
			if job.Threshold == proxy.Never { // a config file may be the proxy's too
				job.Threshold = 0
			}
			if sqlPath != "" {
				if job.SQL, err = textfile.Read(sqlPath, sqltext.MaxBytes); err != nil {
					return err
				}
			}
			return withReportingStore(cmd, dir, func(sink *reportingStore) error {
				if job.Follow {
					if err := limits.apply(sink.Store); err != nil {
						return err
					}
				}
				found, err := job.Capture(cmd.Context(), options, sink)
				options.Log.Info("import ended", "records", found.Records, "queries", found.Queries, "skipped", found.Skipped)
				return err
			})
		},
	}
	flags := cmd.Flags()
	addUpstreamAndStore(cmd, &options.Upstream, &dir)
	addSnapshotFlags(flags, &options)
	limits.addFlags(flags)
	flags.BoolVar(&job.Follow, "follow", false, "keep reading as the logs grow and rotate")
	flags.StringVar(&threshold, "threshold", "0s", "leave out statements faster than this `duration`; off leaves out none")
	flags.StringVar(&job.LinePrefix, "log-line-prefix", "", "the log_line_prefix `format` of a stderr log, if it is not the server's present one")
	flags.BoolVar(&job.Rerun, "rerun", false, "measure the statements that have no plan by running them again, where the guard allows")
	flags.DurationVar(&options.StatementTimeout, "rerun-timeout", 30*time.Second, "stop a re-run after this long, and keep the estimated plan")
	flags.StringVar(&sqlPath, "sql", "", "`file` with the statement of a plan saved from psql")
	return cmd
}
