package main

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/text/textfile"
)

// addSnapshotFlags registers the flags of every command that reads production's catalogs.
func addSnapshotFlags(flags *pflag.FlagSet, options *capture.Options) {
	flags.BoolVar(&options.AllTables, "all-tables", false, "snapshot the whole database, for trying other queries on the copy")
	flags.DurationVar(&options.LockTimeout, "lock-timeout", time.Second, "longest wait for a lock on production")
}

func newCaptureCommand() *cobra.Command {
	var options capture.Options
	var dir string
	var allowWrites bool
	cmd := &cobra.Command{
		Use:   "capture FILE.sql...",
		Short: "Run the statements in SQL files once, and store their plans",
		Long: `Capture runs each statement under EXPLAIN ANALYZE, rolls it back, and stores its
plan with the schema, statistics and settings that it needs.

A file may hold several statements. SET applies to those after it, and PREPARE
with EXECUTE gives a statement parameters. The file - is standard input.`,
		Example: "  pgrepro capture --upstream postgres://pgrepro@db/app --store captures slow/*.sql",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			options.Log = logger(cmd)
			return withReportingStore(cmd, dir, func(sink *reportingStore) error {
				return captureFiles(cmd, paths, allowWrites, options, sink)
			})
		},
	}
	flags := cmd.Flags()
	addUpstreamAndStore(cmd, &options.Upstream, &dir)
	addSnapshotFlags(flags, &options)
	flags.BoolVar(&allowWrites, "allow-writes", false, "run statements that change rows too; they are rolled back")
	flags.DurationVar(&options.StatementTimeout, "statement-timeout", 10*time.Minute, "stop a statement after this long, and keep its estimated plan; 0 for no limit")
	return cmd
}

func addUpstreamAndStore(cmd *cobra.Command, upstream, dir *string) {
	cmd.Flags().StringVar(upstream, "upstream", "", "`URL` of the production database")
	cmd.Flags().StringVar(dir, "store", "", "`folder` of captured queries")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("upstream"), cmd.MarkFlagRequired("store")))
}

func captureFiles(cmd *cobra.Command, paths []string, allowWrites bool, options capture.Options, sink capture.Sink) error {
	var failures []error
	for _, path := range paths {
		script := capture.Script{Path: path, Name: queryName(path, paths), AllowWrites: allowWrites}
		if path == "-" {
			script.Path, script.Name = "stdin", "stdin"
		}
		var err error
		if script.SQL, err = readSQL(path, cmd.InOrStdin()); err == nil {
			err = script.Capture(cmd.Context(), options, sink)
		}
		if failures = append(failures, err); errors.Is(err, capture.ErrUnreachable) || cmd.Context().Err() != nil {
			break
		}
	}
	return errors.Join(failures...)
}

// queryName returns a file's stem, or more of its path where another file has the same stem.
func queryName(path string, all []string) string {
	tail := func(path string, n int) string {
		parts := strings.Split(filepath.ToSlash(filepath.Clean(strings.TrimSuffix(path, filepath.Ext(path)))), "/")
		return strings.Join(parts[max(0, len(parts)-n):], "-")
	}
	for n := 1; n <= strings.Count(path, string(filepath.Separator))+1; n++ {
		if !slices.ContainsFunc(all, func(other string) bool {
			return filepath.Clean(other) != filepath.Clean(path) && tail(other, n) == tail(path, n)
		}) {
			return tail(path, n)
		}
	}
	return strings.ReplaceAll(filepath.ToSlash(filepath.Clean(path)), "/", "-")
}

// readSQL reads a file of SQL, or standard input for "-".
func readSQL(path string, stdin io.Reader) (string, error) {
	if path == "-" {
		return textfile.ReadAll("stdin", stdin, sqltext.MaxBytes)
	}
	return textfile.Read(path, sqltext.MaxBytes)
}
