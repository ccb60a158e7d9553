package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/progress"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/synth"
)

type synthCommand struct {
	source                  workloadSource
	location                copyLocation
	options                 synth.Options
	files                   synth.Files
	shard, fit, queries     string
	explain, dryRun, finish bool
}

func newSynthCommand() *cobra.Command {
	var c synthCommand
	cmd := &cobra.Command{
		Use:   "synth [BUNDLE...]",
		Short: "Build the copy: made-up rows that get the captured plans and row counts",
		Long: `Synth builds the copy in an empty database (--target), in a private server that it
creates in a folder (--out), or as files for psql to load (--emit).

A copy that was cut short is marked as half built, and the same command finishes it.

With --fit, several machines share the work. The command first runs once, and fits what
they share into that file. Then it runs with each --shard, and last with --finish.`,
		Example: `  pgrepro synth slow.zip --out copy
  pgrepro synth --store captures --target postgres://postgres@localhost/empty --explain
  pgrepro synth slow.zip --out one --query 3fa9
  pgrepro synth slow.zip --out laptop --scale 0.01 --dry-run
  pgrepro synth slow.zip --emit files --shard 1/4
  pgrepro synth slow.zip --target postgres://postgres@db/empty --fit slow.fit --shard 3/8`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	c.source.addFlags(flags)
	c.location.addFlags(flags)
	flags.StringArrayVar(&c.options.Queries, "query", nil, "build only what the query with this `ID` or name needs; may be repeated")
	flags.Uint64Var(&c.options.Seed, "seed", 1, "`number` that decides the rows")
	flags.Float64Var(&c.options.Scale, "scale", 1, "`share` of the large tables' rows to generate; needs --out")
	flags.StringVar(&c.options.Solver, "solver", "builtin", "`name` of the integer solver: builtin or cbc")
	flags.Int64Var(&c.options.SliceRows, "slice-rows", synth.DefaultSliceRows, "most `rows` to fit at once; a larger database is fitted in slices, which bounds memory")
	flags.IntVar(&c.options.Rounds, "rounds", 0, "run the queries on the loaded copy, and correct its rows by their counts up to `N` times")
	flags.StringSliceVar(&c.options.AllowExtensions, "allow-extension", nil, "install this `extension` although PostgreSQL does not mark it as trusted")
	flags.BoolVar(&c.explain, "explain", false, "print every constraint with its target and the count reached")
	flags.BoolVar(&c.dryRun, "dry-run", false, "print the tables, rows and disk needed, and build nothing")
	flags.StringVar(&c.files.Dir, "emit", "", "write COPY files and a psql script to this `folder`")
	flags.StringVar(&c.shard, "shard", "1/1", "with --fit, fit and write only part `I/N` of the slices; with --emit alone, write only that part of the rows")
	flags.StringVar(&c.fit, "fit", "", "`file` with the part of the fit that shards share; written unless --shard or --finish is given")
	flags.BoolVar(&c.finish, "finish", false, "with --fit, finish the copy once every shard is done")
	flags.StringVar(&c.files.Scratch, "scratch", "", "with --emit, the `URL` of a server for a temporary database, instead of a private one")
	flags.StringVar(&c.queries, "queries-dir", "", "`folder` for the queries, if constants had to be chosen (default: queries in --out or --emit, else pgrepro-queries)")
	return cmd
}

func (c *synthCommand) run(cmd *cobra.Command, bundles []string) error {
	if err := c.check(cmd); err != nil {
		return err
	}
	defer paceCollector()()
	captured, err := c.source.load(cmd, bundles)
	if err != nil {
		return err
	}
	estimate := new(synth.Estimate)
	if c.dryRun || c.options.Scale < 1 {
		if estimate, err = synth.Plan(captured, c.options); err != nil {
			return err
		}
	}
	if c.dryRun {
		return printEstimate(cmd.OutOrStdout(), estimate)
	}
	result, err := c.build(cmd, captured)
	if err != nil {
		if cmd.Context().Err() != nil && c.files.Dir == "" {
			return exitError{errors.New("interrupted: run the same command again to finish the copy"), exitInterrupted}
		}
		return err
	}
	if result.Queries != nil {
		if err := writeQueries(c.queriesFolder(), result.Queries); err != nil {
			return fmt.Errorf("the copy is built, but its queries could not be written: %w", err)
		}
		if _, err := fmt.Fprintf(cmd.OutOrStdout(), "Chose the redacted or unknown constants. The instantiated queries are in %s.\n",
			safetext.Line(c.queriesFolder())); err != nil {
			return err
		}
	}
	return c.printResult(cmd.OutOrStdout(), captured, bundles, result, estimate)
}

func (c *synthCommand) check(cmd *cobra.Command) error {
	typed := configSource(cmd).OnCommandLine
	if !typed("emit") && (typed("target") || typed("out")) {
		c.files.Dir = ""
	}
	index, count, _ := strings.Cut(c.shard, "/")
	var indexErr, countErr error
	c.files.Shard, indexErr = strconv.Atoi(index)
	c.files.Shards, countErr = strconv.Atoi(count)
	c.options.Bin = c.location.Bin
	switch {
	case !(c.options.Scale > 0 && c.options.Scale <= 1):
		return usageErrorf("--scale is %g; it must be above 0 and at most 1", c.options.Scale)
	case indexErr != nil || countErr != nil || c.files.Shards < 1 || c.files.Shard < 0 || c.files.Shard > c.files.Shards:
		return usageErrorf("--shard is %q; write it as I/N, such as 2/8, with I at most N", c.shard)
	case c.files.Dir == "" && c.fit == "" && typed("shard"):
		return usageErrorf("--shard needs --emit DIR or --fit FILE")
	case c.finish && (c.fit == "" || typed("shard")):
		return usageErrorf("--finish needs --fit FILE, and no --shard")
	case c.files.Dir != "" && (typed("target") || typed("out")):
		return usageErrorf("give only one of --target, --out and --emit")
	case c.options.Rounds != 0 && (c.files.Dir != "" || c.fit != "" || c.options.Scale < 1):
		return usageErrorf("--rounds runs the queries on the whole copy, so it does not go with --scale, --emit or --fit")
	case c.dryRun:
		return nil
	case c.files.Dir == "":
		if err := c.location.resolve(cmd); err != nil {
			return err
		}
	}
	if c.fit != "" && (c.finish || !cmd.Flags().Changed("shard")) {
		c.files.Shard, c.files.Shards = 0, 0
	}
	if c.fit != "" && c.files.Dir == "" && c.location.Dir != "" {
		return usageErrorf("--fit needs --target or --emit, because other machines cannot reach a private server")
	}
	if c.options.Scale < 1 && (c.files.Dir != "" || c.location.Dir == "") {
		return usageErrorf("--scale needs --out, because the tables are padded with holes in the server's files")
	}
	return nil
}

func (c *synthCommand) build(cmd *cobra.Command, captured *workload.Workload) (result *synth.Result, err error) {
	options := c.options
	options.Log = logger(cmd)
	display := progress.Lines(options.Log)
	if format := cmd.Flag("log-format").Value.String(); format == "text" && progress.IsTerminal(cmd.ErrOrStderr()) {
		bars, above := progress.Bars(cmd.ErrOrStderr())
		defer bars.Close()
		display = bars
		if options.Log, err = newLogger(above, cmd.Flag("log-level").Value.String(), format); err != nil {
			return nil, err
		}
	}
	options.Progress = display.Update
	switch step := (synth.Step{Fit: c.fit, Files: c.files, Finish: c.finish}); {
	case c.fit != "":
		if c.files.Dir == "" {
			step.URL = c.location.URL
		}
		return step.Run(cmd.Context(), captured, options)
	case c.files.Dir != "":
		return synth.Emit(cmd.Context(), captured, c.files, options)
	case c.location.Dir != "":
		return synth.BuildPrivate(cmd.Context(), captured, c.location.Dir, options)
	}
	return synth.Build(cmd.Context(), captured, c.location.URL, options)
}
