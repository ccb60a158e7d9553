package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/internal/lab/report"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/store"
)

func newShowCommand() *cobra.Command {
	var source workloadSource
	var asJSON, planOnly bool
	cmd := &cobra.Command{
		Use:   "show --store DIR ID",
		Short: "Print a captured query with its plan",
		Long:  "Print a captured query with its plan. The start of an ID will do, as will the name of a captured file.\nWhere a query has had several plans, ID@2 prints the second.",
		Example: "  pgrepro show --store /var/lib/pgrepro 3fa9\n" +
			"  pgrepro show --store /var/lib/pgrepro 3fa9 --plan-json > plan.json",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			loaded, err := source.loadQueries(args)
			if err != nil {
				return err
			}
			switch query := loaded.Queries[0]; {
			case planOnly:
				return printPlanJSON(cmd.OutOrStdout(), query)
			case asJSON:
				return printJSON(cmd.OutOrStdout(), query)
			default:
				plans, err := source.plansOf(query.ID)
				if err != nil {
					return err
				}
				return printQuery(cmd.OutOrStdout(), query, loaded.Catalog, plans)
			}
		},
	}
	source.addFlags(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the whole record as JSON")
	cmd.Flags().BoolVar(&planOnly, "plan-json", false, "print only the plan, as EXPLAIN (FORMAT JSON) does, for plan viewers")
	return cmd
}

func printPlanJSON(out io.Writer, query *workload.Query) error {
	if len(query.Plan) == 0 {
		return fmt.Errorf("query %s has no plan: %s", query.Label(), query.Reason)
	}
	if bytes.HasPrefix(query.Plan, []byte("[")) {
		return printJSON(out, query.Plan)
	}
	return printJSON(out, []json.RawMessage{query.Plan}) // auto_explain prints no array
}

var planSources = map[workload.PlanSource]string{
	workload.FromNotice:   "notice (sent by auto_explain as the statement ran)",
	workload.FromRerun:    "rerun (EXPLAIN ANALYZE on a connection of pgrepro's own)",
	workload.FromLog:      "log (imported from auto_explain's records)",
	workload.FromEstimate: "estimate (plain EXPLAIN; no row count was measured)",
	workload.NoPlan:       "none",
}

func printQuery(out io.Writer, q *workload.Query, snapshot *catalog.Snapshot, plans []store.PlanSummary) error {
	var text strings.Builder
	line := func(label string, values ...string) {
		for _, value := range values {
			if value != "" {
				fmt.Fprintf(&text, "%-12s %s\n", label, safetext.Line(value))
			}
		}
	}
	line("ID", q.ID)
	line("Name", q.Name)
	line("Database", fmt.Sprintf("%s on PostgreSQL %d", q.Session.Database, snapshot.Major()))
	line("User", q.Session.User)
	line("Role", q.Session.Role)
	line("Application", q.Session.Application)
	line("Calls", fmt.Sprintf("%d, total %s, worst %s", q.Calls, roundDuration(q.Total), roundDuration(q.Worst)))
	if mean := q.Averages; mean != nil {
		line("Mean call", fmt.Sprintf("%s, %.1f rows, %.0f blocks", roundDuration(mean.Time), mean.Rows, mean.Blocks))
	}
	line("Waiting", describeWaits(q)...)
	line("Captured", q.CapturedAt.Local().Format(time.RFC3339))
	for _, name := range slices.Sorted(maps.Keys(q.Session.Settings)) {
		line("Setting", name+" = "+q.Session.Settings[name])
	}
	if q.Generic {
		line("Plan", "generic, from "+planSources[q.Source])
	} else {
		line("Plan", planSources[q.Source])
	}
	line("History", describePlans(q.ID, plans)...)
	line("Reason", q.Reason)
	line("Caveat", q.Caveats...)
	line("Not read", snapshot.Gaps...)
	text.WriteString("\n" + safetext.Block(strings.TrimSpace(q.SQL)) + "\n")
	for i, param := range q.Params {
		fmt.Fprintf(&text, "  $%d = %s\n", i+1, safetext.Block(describeParam(param)))
	}
	if len(q.Plan) > 0 {
		parsed, err := plan.Parse(q.Plan)
		if err != nil {
			return err
		}
		text.WriteString("\n")
		if err := report.PlanTree(&text, parsed); err != nil {
			return err
		}
	}
	_, err := io.WriteString(out, text.String())
	return err
}

func describeParam(param workload.Param) string {
	value := catalog.Literal(param.Value)
	if param.Unknown {
		value = "unknown"
	} else if param.Null {
		value = "NULL"
	}
	if param.Type == "" {
		return value
	}
	return value + "::" + param.Type
}

func describeWaits(q *workload.Query) (lines []string) {
	if waited := q.Waited(); waited != "" {
		lines = append(lines, "It mostly "+waited+", which a copy does not reproduce.")
	}
	for _, wait := range q.Waits {
		lines = append(lines, fmt.Sprintf("samples %s: %d", cmp.Or(strings.TrimSpace(wait.Type+" "+wait.Event), "working"), wait.Samples))
		for _, b := range wait.Blockers {
			lines = append(lines, fmt.Sprintf("blocked by process %d of application %q, %s, in a transaction of %s", b.PID, b.Application, b.State, roundDuration(b.TransactionAge)))
		}
	}
	return lines
}

func describePlans(id string, plans []store.PlanSummary) (lines []string) {
	if len(plans) < 2 {
		return nil
	}
	for i, p := range plans {
		const layout = "2006-01-02 15:04"
		text := fmt.Sprintf("%s@%d seen %s to %s, worst %s", id, i+1, p.FirstSeen.Local().Format(layout), p.LastSeen.Local().Format(layout), roundDuration(p.Worst))
		if i > 0 && plans[i-1].Worst > 0 {
			text += fmt.Sprintf("; with this change of plan it took %.2f times as long", float64(p.Worst)/float64(plans[i-1].Worst))
		}
		if p.Default {
			text += " (the default)"
		}
		lines = append(lines, text)
	}
	return lines
}
