package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/report"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func newTryCommand() *cobra.Command {
	var m measurement
	var indexes, settings []string
	var rewrite, migration string
	var maxSlowdown float64
	cmd := &cobra.Command{
		Use:   "try [BUNDLE...]",
		Short: "Measure an index, a setting, a rewrite or a migration on the copy, and undo it",
		Long: `Try measures the captured queries on the copy, applies a change, measures them
again, and undoes the change. Throughout, the planner sees production's
statistics and sizes, which a plain CREATE INDEX would overwrite.

It prints the plans that changed, and each query's work before and after.

A migration runs on a clone of the copy. Try then names its locks and the tables
that it rewrites. It exits with 3 if the migration or a query fails, or if a query
reads more than --max-slowdown times its former rows or buffers.`,
		Example: "  pgrepro try slow.zip --out copy --index 'CREATE INDEX ON orders (shop_id, placed_at)'\n" +
			"  pgrepro try slow.zip --out copy --set work_mem=256MB --set jit=off\n" +
			"  pgrepro try slow.zip --out copy --query 3fa9 --rewrite better.sql\n" +
			"  pgrepro try slow.zip --out copy --migration 0042_split_orders.sql --max-slowdown 2",
		RunE: func(cmd *cobra.Command, bundles []string) error {
			if maxSlowdown != 0 && !(maxSlowdown >= 1) {
				return usageErrorf("max-slowdown is %g; give 1 or more, or 0 for no limit", maxSlowdown)
			}
			change, err := readChange(indexes, settings, rewrite, migration, cmd.InOrStdin())
			if err != nil {
				return err
			}
			return m.use(cmd, bundles, func(replica *replay.Copy, w *workload.Workload) error {
				result, err := trial.Run(cmd.Context(), replica, w.Queries, change, trial.Options{Runs: m.runs, Timeout: m.timeout, MaxSlowdown: maxSlowdown})
				if errors.Is(err, trial.ErrMigration) && cmd.Context().Err() == nil {
					return exitError{err, exitCheckFailed}
				} else if err != nil {
					return err
				}
				if m.asJSON {
					err = printJSON(cmd.OutOrStdout(), result)
				} else {
					err = report.Trial(cmd.OutOrStdout(), result, m.trees)
				}
				if failure := result.Failure(); err == nil && failure != "" {
					return exitError{errors.New(failure), exitCheckFailed}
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
	flags.StringVar(&migration, "migration", "", "SQL `file` to apply to a clone of the copy; - is standard input")
	flags.Float64Var(&maxSlowdown, "max-slowdown", 0, "fail if a query reads more than this many `times` its former rows or buffers; 0 for no limit")
	cmd.MarkFlagsMutuallyExclusive("migration", "index")
	return cmd
}

func readChange(indexes, settings []string, rewrite, migration string, stdin io.Reader) (change trial.Change, err error) {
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
	if migration != "" {
		sql, err := readSQL(migration, stdin)
		if err != nil {
			return change, usageErrorf("--migration takes a file: %w", err)
		}
		if err := change.SetMigration(sql); err != nil {
			return change, usageErrorf("%s: %w", migration, err)
		}
	}
	if change.Empty() {
		return change, usageErrorf("give --index, --set, --rewrite or --migration")
	}
	return change, nil
}
