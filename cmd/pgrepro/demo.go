package main

import (
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Capture, reproduce and fix a slow query of a built-in application",
		Long: `Demo starts a throwaway "production" with a parcel carrier's database, sends the
application's traffic through the proxy, builds and verifies a copy, tries an
index on it, and confirms the effect in production.

It needs PostgreSQL's server binaries, and removes its servers and files.`,
		Example: "  pgrepro demo\n  pgrepro demo --html report.html",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Program, err = os.Executable(); err != nil {
				return err
			}
			for _, path := range []*string{&options.HTML, &options.Bin} {
				if *path != "" {
					if *path, err = filepath.Abs(*path); err != nil {
						return err
					}
				}
			}
			return demo.Run(cmd.Context(), cmd.OutOrStdout(), options)
		},
	}
	cmd.Flags().StringVar(&options.HTML, "html", "", "keep verify's report in this `file`")
	cmd.Flags().StringVar(&options.Bin, "pg-bin", "", "`folder` of PostgreSQL's server binaries")
	return cmd
}
