package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
)

func newServerCommand() *cobra.Command {
	var dir, bin string
	cmd := &cobra.Command{
		Use:   "server start|stop|url",
		Short: "Start or stop the private server that synth --out made",
		Long:  "Start and url print the copy's URL. Start does nothing more if the server is running.",
		Example: `  psql "$(pgrepro server start --out copy)"
  pgrepro server stop --out copy`,
		ValidArgs: []string{"start", "stop", "url"},
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		RunE: func(cmd *cobra.Command, args []string) error {
			server, err := localpg.Open(dir, bin)
			if err != nil {
				return err
			}
			switch {
			case args[0] == "stop":
				return server.Stop(cmd.Context())
			case args[0] == "start":
				if err := server.Start(cmd.Context()); err != nil {
					return err
				}
			case !server.Running():
				return fmt.Errorf("the server in %s is not running: use pgrepro server start", dir)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), server.URL(localpg.CopyDatabase))
			return err
		},
	}
	cmd.Flags().StringVar(&dir, "out", "", "`folder` of the copy's private server")
	cmd.Flags().StringVar(&bin, "pg-bin", "", "`folder` of the private server's PostgreSQL binaries")
	cobra.CheckErr(cmd.MarkFlagRequired("out"))
	return cmd
}
