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
	var survey capture.Survey
	cmd := &cobra.Command{
		Use:   "capture FILE.sql... | --top N | --running DURATION",
		Short: "Store the plans of SQL files, or of what the server's statistics show to be slow",
		Long: `Capture runs each statement under EXPLAIN ANALYZE, rolls it back, and stores its
plan with the schema, statistics and settings that it needs.

A file may hold several statements. SET applies to those after it, and PREPARE
with EXECUTE gives a statement parameters. The file - is standard input.

With --top it takes statements from pg_stat_statements, and with --running from
pg_stat_activity. Those get estimates, which are weaker than measured plans, and
the proxy's guard applies to them.`,
		Example: "  pgrepro capture --upstream postgres://pgrepro@db/app --store captures slow/*.sql\n" +
			"  pgrepro capture --upstream postgres://pgrepro@db/app --store captures --top 10\n" +
			"  pgrepro capture --upstream postgres://pgrepro@db/app --store captures --running 30s",
		RunE: func(cmd *cobra.Command, paths []string) error {
			options.Log = logger(cmd)
			if err := checkSources(survey, paths); err != nil {
				return err
			}
			return withReportingStore(cmd, dir, func(sink *reportingStore) error {
				if len(paths) == 0 {
					return captureSurvey(cmd, survey, options, sink)
				}
				return captureFiles(cmd, paths, allowWrites, options, sink)
			})
		},
	}
	flags := cmd.Flags()
	addUpstreamAndStore(cmd, &options.Upstream, &dir)
	addSnapshotFlags(flags, &options)
	flags.BoolVar(&allowWrites, "allow-writes", false, "run statements that change rows too; they are rolled back")
	flags.DurationVar(&options.StatementTimeout, "statement-timeout", 10*time.Minute, "stop a statement after this long, and keep its estimated plan; 0 for no limit")
	flags.IntVar(&survey.Top, "top", 0, "take this `number` of statements from pg_stat_statements")
	flags.StringVar(&survey.By, "by", "total", "`measure` that ranks them: total or mean time, calls, blocks or temp")
	flags.DurationVar(&survey.Running, "running", 0, "take the statements that have been running for this long")
	flags.BoolVar(&survey.Rerun, "rerun", false, "with --running, measure them by running them again, where the guard allows")
	return cmd
}

func checkSources(survey capture.Survey, paths []string) error {
	const mostTop = 1000
	sources := 0
	for _, given := range []bool{len(paths) > 0, survey.Top != 0, survey.Running != 0} {
		if given {
			sources++
		}
	}
	switch {
	case sources != 1:
		return usageErrorf("give SQL files, --top N or --running DURATION, and only one of them")
	case survey.Top < 0 || survey.Top > mostTop:
		return usageErrorf("top is %d; give 1 to %d", survey.Top, mostTop)
	case survey.Running < 0:
		return usageErrorf("running cannot be negative")
	}
	return nil
}

func captureSurvey(cmd *cobra.Command, survey capture.Survey, options capture.Options, sink capture.Sink) error {
	if !cmd.Flags().Changed("statement-timeout") {
		options.StatementTimeout = 0 // a re-run of somebody else's statement gets the proxy's short one
	}
	found, err := survey.Capture(cmd.Context(), options, sink)
	if err == nil && found == 0 {
		options.Log.Warn("found no such query in the database")
	}
	return err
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
