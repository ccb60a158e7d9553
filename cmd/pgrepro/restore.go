package main

import (
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

func newRestoreCommand() *cobra.Command {
	var location copyLocation
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Give the copy's planner production's statistics and sizes again",
		Long: `CREATE INDEX, VACUUM and ANALYZE overwrite what the planner reads. Restore puts
production's statistics, file sizes and settings back.

Indexes that you added stay, and get the size and statistics they would have in production.`,
		Example: "  pgrepro restore --out copy",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return location.use(cmd, func(replica *replay.Copy) error {
				before, err := replica.Inspect(cmd.Context())
				if err != nil {
					return err
				}
				if err := replica.Restore(cmd.Context()); err != nil {
					return err
				}
				var text strings.Builder
				for _, drift := range before.Drift {
					text.WriteString("found: " + safetext.Line(drift) + "\n")
				}
				_, err = io.WriteString(cmd.OutOrStdout(), text.String()+"The planner's inputs are restored.\n")
				return err
			})
		},
	}
	location.addFlags(cmd.Flags())
	return cmd
}
