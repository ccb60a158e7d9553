package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/admin"
	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/internal/text/spelling"
)

const defaultAdmin = "127.0.0.1:6544"

func newCtlCommand() *cobra.Command {
	var client adminapi.Client
	var asJSON bool
	// action makes a subcommand that calls the proxy and prints its status afterwards.
	action := func(use, short, example string, arguments cobra.PositionalArgs, call func(context.Context, []string) (adminapi.Status, error)) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Example: example, Args: arguments, RunE: func(cmd *cobra.Command, args []string) error {
			status, err := call(cmd.Context(), args)
			if err != nil {
				return err
			}
			return printStatus(cmd.OutOrStdout(), status, asJSON)
		}}
	}
	post := func(route, short string) *cobra.Command {
		return action(route, short, "  pgrepro ctl "+route, cobra.NoArgs, func(ctx context.Context, _ []string) (adminapi.Status, error) { return client.Post(ctx, route) })
	}

	set := commandGroup("set", "Change a threshold or the sampling")
	set.Example = "  pgrepro ctl set threshold 250ms"
	set.AddCommand(
		action("threshold DURATION|off|default [database|user|application NAME]", "Set the latency from which a statement is slow",
			`  pgrepro ctl set threshold 250ms
  pgrepro ctl set threshold 30s user reporting
  pgrepro ctl set threshold off application pg_dump
  pgrepro ctl set threshold default user reporting`, cobra.RangeArgs(1, 3),
			func(ctx context.Context, args []string) (adminapi.Status, error) {
				change, err := thresholdChange(args)
				if err != nil {
					return adminapi.Status{}, err
				}
				return client.SetThreshold(ctx, change)
			}),
		action("sample SHARE", "Set the share of slow statements to capture, from 0 to 1", "  pgrepro ctl set sample 0.1", cobra.ExactArgs(1),
			func(ctx context.Context, args []string) (adminapi.Status, error) {
				share, err := strconv.ParseFloat(args[0], 64)
				if err != nil || !(share >= 0 && share <= 1) {
					return adminapi.Status{}, usageErrorf("sample is %q; give a share from 0 to 1", args[0])
				}
				return client.SetSample(ctx, share)
			}),
	)

	cmd := commandGroup("ctl", "Steer a running proxy")
	cmd.Example = `  pgrepro ctl status
  pgrepro ctl set threshold 250ms
  pgrepro ctl pause --admin 127.0.0.1:6544`
	cmd.AddCommand(
		action("status", "Show the proxy's settings and counters", "  pgrepro ctl status --json", cobra.NoArgs,
			func(ctx context.Context, _ []string) (adminapi.Status, error) { return client.Status(ctx) }),
		&cobra.Command{Use: "clients", Short: "List the open connections, without their SQL", Example: "  pgrepro ctl clients", Args: cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				connections, err := client.Connections(cmd.Context())
				if err != nil {
					return err
				}
				return printClients(cmd.OutOrStdout(), connections, asJSON)
			}},
		post("pause", "Stop capturing; relaying goes on"),
		post("resume", "Capture again"),
		post("reload", "Read the config file and the certificate again"),
		set,
	)
	flags := cmd.PersistentFlags()
	flags.StringVar(&client.Address, "admin", defaultAdmin, "`address` of the proxy's admin API")
	flags.StringVar(&client.Token, "admin-token", "", "the admin API's `token`; prefer PGREPRO_ADMIN_TOKEN")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// commandGroup returns a command that only holds others. Unlike cobra's own, it fails if none of them is named.
func commandGroup(use, short string) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: cobra.ArbitraryArgs, RunE: func(cmd *cobra.Command, args []string) error {
		var names []string
		for _, child := range cmd.Commands() {
			names = append(names, child.Name())
		}
		if len(args) == 0 {
			return usageErrorf("%s needs one of: %s", use, strings.Join(names, ", "))
		}
		return usageErrorf("%s has no %q%s", use, args[0], spelling.Suggest(args[0], names))
	}}
}

func thresholdChange(args []string) (adminapi.ThresholdChange, error) {
	change := adminapi.ThresholdChange{Threshold: args[0]}
	if len(args) > 1 {
		field := map[string]*string{"database": &change.Database, "user": &change.User, "application": &change.Application}[args[1]]
		if field == nil || len(args) != 3 || args[2] == "" {
			return change, usageErrorf("after the duration, give database, user or application, and a name")
		}
		if *field = args[2]; args[0] == "default" {
			return change, nil
		}
	}
	if _, err := admin.ParseThreshold(args[0]); err != nil {
		return change, usageErrorf("threshold: %w", err)
	}
	return change, nil
}

func printStatus(out io.Writer, status adminapi.Status, asJSON bool) error {
	if asJSON {
		return printJSON(out, status)
	}
	var text strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&text, "%-12s %s\n", label, safetext.Line(fmt.Sprintf(format, args...)))
	}
	rules := func(kind string, thresholds map[string]string) {
		for _, name := range slices.Sorted(maps.Keys(thresholds)) {
			line("", "%s for %s %s", thresholds[name], kind, name)
		}
	}
	switch {
	case status.Draining:
		line("state", "shutting down")
	case status.Paused:
		line("state", "paused")
	default:
		line("state", "capturing")
	}
	line("listen", "%s", strings.Join(status.Listen, ", "))
	line("threshold", "%s", status.Threshold)
	rules("application", status.ByApplication)
	rules("user", status.ByUser)
	rules("database", status.ByDatabase)
	line("sample", "%v", status.Sample)
	line("connections", "%d", status.Connections)
	line("statements", "%d timed, %d slow, %d plans from auto_explain", status.Statements, status.Slow, status.PlanNotices)
	c := status.Captures
	line("captures", "%d stored, %d counted, %d ignored, %d dropped, %d failed, %d queued", c.Stored, c.Counted, c.Ignored, c.Dropped, c.Failed, c.Queued)
	if status.ConfigError != "" {
		line("config", "refused: %s", status.ConfigError)
	}
	_, err := io.WriteString(out, text.String())
	return err
}

func printClients(out io.Writer, connections adminapi.Connections, asJSON bool) error {
	if asJSON {
		return printJSON(out, connections)
	}
	var rows strings.Builder
	rows.WriteString("CLIENT\tPID\tUSER\tDATABASE\tAPPLICATION\tTLS\tAGE\tSTATE\tFOR\n")
	for _, c := range connections.Clients {
		fmt.Fprintf(&rows, "%s\t%d\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", safetext.Short(c.Address, 50), c.ProcessID, safetext.Short(c.User, 30), safetext.Short(c.Database, 30),
			safetext.Short(c.Application, 30), map[bool]string{true: "yes", false: "no"}[c.TLS], roundDuration(c.Age), c.State, roundDuration(c.InState))
	}
	return printColumns(out, rows.String())
}
