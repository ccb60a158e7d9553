package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/config"
	"github.com/pgrepro/pgrepro/internal/text/spelling"
)

func commands() []*cobra.Command {
	return []*cobra.Command{
		newProxyCommand(),
		newCtlCommand(),
		newDoctorCommand(),
		newCaptureCommand(),
		newImportCommand(),
		newListCommand(),
		newShowCommand(),
		newRmCommand(),
		newExportCommand(),
		newSynthCommand(),
		newVerifyCommand(),
		newAdviseCommand(),
		newTryCommand(),
		newRestoreCommand(),
		newServerCommand(),
		newDemoCommand(),
		newVersionCommand(),
	}
}

// invocation is what the root prepares for the command that runs.
type invocation struct {
	source *config.Source
	log    *slog.Logger
}

type invocationKey struct{}

func invocationOf(cmd *cobra.Command) *invocation {
	if cmd.Context() == nil {
		return nil
	}
	current, _ := cmd.Context().Value(invocationKey{}).(*invocation)
	return current
}

// started reports whether the command got past its arguments and configuration.
func started(cmd *cobra.Command) bool { return invocationOf(cmd) != nil }

// logger returns the command's structured log, which goes to stderr and masks passwords.
func logger(cmd *cobra.Command) *slog.Logger { return invocationOf(cmd).log }

// configSource returns where the command's flags came from.
func configSource(cmd *cobra.Command) *config.Source { return invocationOf(cmd).source }

type rootOptions struct{ config, logLevel, logFormat string }

func newRootCommand(args []string) *cobra.Command {
	var options rootOptions
	root := &cobra.Command{
		Use:   "pgrepro",
		Short: "Reproduce PostgreSQL's slow queries on made-up rows",
		Long: `pgrepro records the plan, schema and statistics of slow queries, and builds a
database of made-up rows on which the same SQL gets the same plan and row counts.

Every flag is also a key of the --config file and a PGREPRO_* variable.`,
		Example:       "  pgrepro demo",
		Version:       versionText(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			return options.prepare(cmd, args)
		},
	}
	flags := root.PersistentFlags()
	flags.StringVar(&options.config, "config", "", "YAML `file` with a key for any flag")
	flags.StringVar(&options.logLevel, "log-level", "info", "least `level` to log: debug, info, warn or error")
	flags.StringVar(&options.logFormat, "log-format", "text", "`format` of the log: text or json")
	root.AddCommand(commands()...)
	eachCommand(root, func(cmd *cobra.Command) {
		config.WidenDurations(cmd.Flags())
		config.WidenDurations(cmd.PersistentFlags())
	})
	root.SetFlagErrorFunc(suggestFlag)
	root.SetArgs(append([]string{}, args...)) // given nil, cobra would read os.Args
	return root
}

func (o *rootOptions) prepare(cmd *cobra.Command, args []string) error {
	source := &config.Source{Path: o.config, Keys: configKeys(cmd.Root()), Args: args}
	if !cmd.Flags().Changed("config") {
		source.Path = os.Getenv(config.Variable("config"))
	}
	if err := source.Apply(cmd.Flags()); err != nil {
		return err
	}
	if err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups()); err != nil {
		return err
	}
	log, err := newLogger(cmd.ErrOrStderr(), o.logLevel, o.logFormat)
	if err != nil {
		return err
	}
	for _, warning := range source.MisspeltVariables() {
		log.Warn(warning)
	}
	cmd.SetContext(context.WithValue(cmd.Context(), invocationKey{}, &invocation{source, log}))
	return nil
}

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		eachCommand(child, visit)
	}
}

func configKeys(root *cobra.Command) []string {
	var keys []string
	eachCommand(root, func(cmd *cobra.Command) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if !slices.Contains([]string{"help", "version", "config"}, flag.Name) {
				keys = append(keys, flag.Name)
			}
		})
	})
	slices.Sort(keys)
	return slices.Compact(keys)
}

func suggestFlag(cmd *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if !errors.As(err, &unknown) {
		return err
	}
	var names []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return fmt.Errorf("%w%s", err, spelling.Suggest(unknown.GetSpecifiedName(), names))
}
