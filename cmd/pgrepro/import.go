package main

import (
	"slices"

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
		Short: "Store the plans in server logs, or plans saved from psql",
		Long: `Import reads auto_explain's records from stderr, csvlog and jsonlog files, gzipped
or not, and stores the slowest plan of each query. It runs no statement again:
the connection is for reading the schema and the statistics.

A LOG may also be a folder of logs, a plan saved from psql, or - for standard input.`,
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
	flags.StringVar(&sqlPath, "sql", "", "`file` with the statement of a plan saved from psql")
	return cmd
}
