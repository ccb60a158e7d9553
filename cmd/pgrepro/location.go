package main

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
)

// copyLocation holds the flags that say where the copy is.
type copyLocation struct{ replay.Location }

func (l *copyLocation) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&l.URL, "target", "", "`URL` of the copy's database")
	flags.StringVar(&l.Dir, "out", "", "`folder` of the copy's private server")
	flags.StringVar(&l.Bin, "pg-bin", "", "`folder` of the private server's PostgreSQL binaries")
}

// resolve leaves one of --target and --out. The one that was typed wins over one from the configuration.
func (l *copyLocation) resolve(cmd *cobra.Command) error {
	typed := configSource(cmd).OnCommandLine
	switch {
	case l.URL == "" && l.Dir == "":
		return usageErrorf("give --target URL or --out DIR")
	case l.URL == "" || l.Dir == "":
	case typed("target") == typed("out"):
		return usageErrorf("give --target or --out, not both")
	case typed("target"):
		l.Dir = ""
	default:
		l.URL = ""
	}
	return nil
}

// use opens the copy for the length of a call.
func (l *copyLocation) use(cmd *cobra.Command, work func(*replay.Copy) error) error {
	if err := l.resolve(cmd); err != nil {
		return err
	}
	replica, err := replay.Open(cmd.Context(), l.Location, logger(cmd))
	if err != nil {
		return err
	}
	return errors.Join(work(replica), replica.Close())
}
