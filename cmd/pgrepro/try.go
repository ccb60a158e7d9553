package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/lab/replay"
	"github.com/pgrepro/pgrepro/internal/lab/report"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func newTryCommand() *cobra.Command {
	var m measurement
	var indexes, settings []string
	var rewrite string
	cmd := &cobra.Command{
		Use:   "try [BUNDLE...]",
		Short: "Measure an index, a setting or a rewrite on the copy, and undo it",
		Long: `Try measures the captured queries on the copy, applies a change, measures them
again, and undoes the change. Throughout, the planner sees production's
statistics and sizes, which a plain CREATE INDEX would overwrite.

It prints the plans that changed, and each query's work before and after.`,
		Example: "  pgrepro try slow.zip --out copy --index 'CREATE INDEX ON orders (shop_id, placed_at)'\n" +
			"  pgrepro try slow.zip --out copy --set work_mem=256MB --set jit=off\n" +
			"  pgrepro try slow.zip --out copy --query 3fa9 --rewrite better.sql",
		RunE: func(cmd *cobra.Command, bundles []string) error {
			change, err := readChange(indexes, settings, rewrite, cmd.InOrStdin())
			if err != nil {
				return err
			}
			return m.use(cmd, bundles, func(replica *replay.Copy, w *workload.Workload) error {
				result, err := trial.Run(cmd.Context(), replica, w.Queries, change, trial.Options{Runs: m.runs, Timeout: m.timeout})
				if err != nil {
					return err
				}
				if m.asJSON {
					err = printJSON(cmd.OutOrStdout(), result)
				} else {
					err = report.Trial(cmd.OutOrStdout(), result, m.trees)
				}
				if failed := result.Failed(); err == nil && failed > 0 {
					return exitError{fmt.Errorf("%d of %d queries failed", failed, len(result.Queries)), exitCheckFailed}
				}
				return err
			})
		},
	}
	flags := cmd.Flags()
	m.addFlags(flags, 3)
	flags.StringArrayVar(&indexes, "index", nil, "a CREATE INDEX or CREATE STATISTICS `statement`, or 'table (columns)'; may be repeated")
	flags.StringArrayVar(&settings, "set", nil, "a setting, as `name=value`; may be repeated")
	flags.StringVar(&rewrite, "rewrite", "", "SQL `file` to run in place of the chosen query; - is standard input")
	return cmd
}

func readChange(indexes, settings []string, rewrite string, stdin io.Reader) (change trial.Change, err error) {
	for _, index := range indexes {
		if err := change.AddIndex(index); err != nil {
			return change, usageErrorf("--index %q: %w", index, err)
		}
	}
	for _, setting := range settings {
		if err := change.AddSetting(setting); err != nil {
			return change, usageErrorf("--set %q: %w", setting, err)
		}
	}
	if rewrite != "" {
		sql, err := readSQL(rewrite, stdin)
		if err != nil {
			return change, usageErrorf("--rewrite takes a file: %w", err)
		}
		if err := change.SetRewrite(sql); err != nil {
			return change, usageErrorf("%s: %w", rewrite, err)
		}
	}
	if change.Empty() {
		return change, usageErrorf("give --index, --set or --rewrite")
	}
	return change, nil
}
