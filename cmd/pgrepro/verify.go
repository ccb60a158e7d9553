package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/report"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func newVerifyCommand() *cobra.Command {
	var m measurement
	var html reportFile
	cmd := &cobra.Command{
		Use:   "verify [BUNDLE...]",
		Short: "Run the captured queries on the copy, and compare with production",
		Long: `Verify runs each captured query on the copy, in a transaction that is rolled back,
and compares plan, row counts and time with the capture. A query is reproduced
when its plan is identical, and its row counts and other work are within 2x.

SCAN, JOIN and GROUP are relative errors of row counts, and LATENCY that of the
operators' shares of time. WORST is the largest ratio at any one operator, and
TIME the copy's time over production's.

It exits with 3 if a plan differs, a query fails, or the copy has changed.`,
		Example: "  pgrepro verify slow.zip --out copy --html report.html\n" +
			"  pgrepro verify --store captures --target postgres:///copy --json",
		RunE: func(cmd *cobra.Command, bundles []string) error {
			if err := html.check(); err != nil {
				return err
			}
			return m.use(cmd, bundles, func(replica *replay.Copy, w *workload.Workload) error {
				options := verify.Options{Runs: m.runs, Timeout: m.timeout, Distributions: html != "", Log: logger(cmd)}
				result, err := verify.Run(cmd.Context(), replica, w, options)
				if err != nil {
					return err
				}
				if m.asJSON {
					err = printJSON(cmd.OutOrStdout(), result)
				} else {
					err = report.Text(cmd.OutOrStdout(), result, m.trees)
				}
				err = errors.Join(err, html.write(func(page io.Writer) error { return report.HTML(page, result) }))
				if err == nil && !result.OK {
					return exitError{errors.New(result.Failure()), exitCheckFailed}
				}
				return err
			})
		},
	}
	m.addFlags(cmd.Flags(), 1)
	html.addFlag(cmd.Flags())
	return cmd
}
