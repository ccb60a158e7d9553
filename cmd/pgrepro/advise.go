package main

import (
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/advise"
	"github.com/pgrepro/pgrepro/internal/lab/report"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func newAdviseCommand() *cobra.Command {
	var m measurement
	var html reportFile
	var budget time.Duration
	cmd := &cobra.Command{
		Use:   "advise [BUNDLE...]",
		Short: "Say why each query is slow, and find its fix by trying candidates on the copy",
		Long: `Advise derives indexes, statistics, upkeep, settings and rewrites from each
query's plan. It builds and runs them on the copy, and offers those that were
faster: with the SQL for production, the queries that they slow, and how far to
trust them. It ends with a small set of fixes for the whole workload.

It never connects to production, and leaves the copy as it was.`,
		Example: "  pgrepro advise slow.zip --out copy\n" +
			"  pgrepro advise slow.zip --out copy --query 3fa9 --budget 20m --html advice.html",
		RunE: func(cmd *cobra.Command, bundles []string) error {
			if budget < time.Second {
				return usageErrorf("budget is %s; give 1s or more", budget)
			}
			if err := html.check(); err != nil {
				return err
			}
			return m.use(cmd, bundles, func(replica *replay.Copy, w *workload.Workload) error {
				result, err := advise.Run(cmd.Context(), replica, w, advise.Options{
					Budget: budget, Runs: m.runs, Timeout: m.timeout, Distributions: html != "", Log: logger(cmd)})
				if err != nil {
					return err
				}
				if m.asJSON {
					err = printJSON(cmd.OutOrStdout(), result)
				} else {
					err = report.Advice(cmd.OutOrStdout(), result, m.trees)
				}
				return errors.Join(err, html.write(func(page io.Writer) error { return report.AdviceHTML(page, result) }))
			})
		},
	}
	m.addFlags(cmd.Flags(), 2)
	html.addFlag(cmd.Flags())
	cmd.Flags().DurationVar(&budget, "budget", 5*time.Minute, "stop looking after this long")
	return cmd
}
