package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/synth"
)

func printEstimate(out io.Writer, estimate *synth.Estimate) error {
	var text strings.Builder
	var rows, bytes int64
	text.WriteString("TABLE\tROWS\tDISK\n")
	for _, table := range estimate.Tables {
		fmt.Fprintf(&text, "%s\t%s\t%s\n", safetext.Line(table.Name), humanize.Comma(table.Rows), humanize.IBytes(uint64(table.Bytes)))
		rows, bytes = rows+table.Rows, bytes+table.Bytes
	}
	fmt.Fprintf(&text, "total\t%s\t%s\n", humanize.Comma(rows), humanize.IBytes(uint64(bytes)))
	fmt.Fprintf(&text, "\nDisk needed while building: about %s.\n%s", humanize.IBytes(uint64(estimate.Disk)), holesNote(estimate))
	return printColumns(out, text.String())
}

func holesNote(estimate *synth.Estimate) string {
	var slowest synth.TableEstimate
	for _, table := range estimate.Tables {
		if table.HoleTime > slowest.HoleTime {
			slowest = table
		}
	}
	if slowest.HoleTime == 0 {
		return ""
	}
	return fmt.Sprintf("The copy is scaled: plans are comparable with production's, times are not. Scans still read the holes\n"+
		"that pad the tables, which takes about %s for %s.\n", max(slowest.HoleTime.Round(10*time.Millisecond), 10*time.Millisecond), safetext.Line(slowest.Name))
}

func (c *synthCommand) printResult(out io.Writer, captured *workload.Workload, bundles []string, result *synth.Result, estimate *synth.Estimate) error {
	var text strings.Builder
	size := fmt.Sprintf("%s rows in %s", humanize.Comma(result.Rows), english.Plural(result.Tables, "table", ""))
	switch count := english.Plural(result.Slices, "slice", ""); {
	case c.fit == "" || c.finish:
	case c.files.Shards == 0:
		return printColumns(out, fmt.Sprintf("Wrote the shared fit, which leaves %s to the shards. Run this command with each --shard I/N, and then with --finish.\n", count))
	case result.Slices == 0:
		return printColumns(out, fmt.Sprintf("Shard %s has no slice left to write.\n", c.shard))
	default:
		return printColumns(out, fmt.Sprintf("Wrote shard %s: %s with %s.\n", c.shard, count, size))
	}
	text.WriteString(describeOutcomes(captured, result.Outcomes, c.explain))
	if c.files.Dir != "" {
		wrote := fmt.Sprintf("Wrote shard %s: %s. Once all the shards are in that folder, load", c.shard, size)
		if c.finish {
			wrote = "The files are whole: " + size + ". Load"
		}
		fmt.Fprintf(&text, "%s them into an empty database:\n  psql -X -f %s URL\n", wrote, shellWord(filepath.Join(c.files.Dir, "load.sql")))
		return printColumns(out, text.String())
	}
	fmt.Fprintf(&text, "Built the copy: %s", size)
	if len(result.Warnings) > 0 {
		fmt.Fprintf(&text, ", with %s", english.Plural(len(result.Warnings), "warning", ""))
	}
	text.WriteString(". Only verify shows whether it reproduces the queries.\n" + holesNote(estimate))
	if !result.Clock.IsZero() {
		fmt.Fprintf(&text, "Its now() stands still at %s.\n", result.Clock.UTC().Format(time.DateTime+" MST"))
	}
	text.WriteString(c.nextSteps(captured, bundles, result))
	return printColumns(out, text.String())
}

func (c *synthCommand) nextSteps(captured *workload.Workload, bundles []string, result *synth.Result) string {
	url := cmp.Or(result.URL, safetext.MaskPasswords(c.location.URL))
	at := "--target " + shellWord(url)
	if c.location.Dir != "" {
		at = "--out " + shellWord(c.location.Dir)
	}
	from := "--store " + shellWord(c.source.store) + " "
	if len(bundles) > 0 {
		from = ""
		for _, bundle := range bundles {
			from += shellWord(bundle) + " "
		}
	}
	if c.source.database != "" {
		from += "--database " + shellWord(c.source.database) + " "
	}
	steps := "\n  verify:\tpgrepro verify " + from + at + "\n  connect:\tpsql " + shellWord(url) + "\n"
	if missed := missedQueries(captured, result.Outcomes); len(missed) > 0 && len(captured.Queries) > 1 && len(c.options.Queries) != 1 {
		const mostNamed = 5
		for _, q := range missed[:min(len(missed), mostNamed)] {
			steps = "This copy misses counts of " + safetext.Line(q.Label()) + ". One for it alone may meet them: pgrepro synth " + from +
				"--query " + shellWord(q.ID) + " --out " + shellWord("copy-"+q.ID) + "\n" + steps
		}
		if len(missed) > mostNamed {
			steps = fmt.Sprintf("It misses counts of %d queries. Among them:\n", len(missed)) + steps
		}
	}
	var told []string
	for _, query := range captured.Queries {
		if role := result.Roles[cmp.Or(query.Session.Role, query.Session.User)]; role != "" && !slices.Contains(told, role) {
			told = append(told, role)
			steps += "  as " + safetext.Line(cmp.Or(query.Session.Role, query.Session.User)) + ":\tSET ROLE " + safetext.Line(catalog.Quote(role)) + ";\n"
		}
	}
	if c.location.Dir != "" {
		steps += "  stop:\tpgrepro server stop " + at + "\n  start:\tpgrepro server start " + at + "\n"
	}
	return steps
}

// missedQueries returns those with a count that is over a tenth off.
func missedQueries(captured *workload.Workload, outcomes []workload.Outcome) []*workload.Query {
	return slices.DeleteFunc(slices.Clone(captured.Queries), func(q *workload.Query) bool {
		return !slices.ContainsFunc(outcomes, func(o workload.Outcome) bool {
			gap := o.Low - o.Reached
			if o.High >= 0 {
				gap = max(gap, o.Reached-o.High)
			}
			return o.Status == workload.Missed && gap*10 > min(o.Low, o.Reached)+10 && slices.Contains(o.Queries, q.ID)
		})
	})
}

// shellWord quotes text for a shell, if it needs that.
func shellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:@"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(safetext.Block(text), "'", `'\''`) + "'"
}

// describeOutcomes lists every constraint, or only the first of those that are not met, and sums them up.
func describeOutcomes(captured *workload.Workload, outcomes []workload.Outcome, all bool) string {
	const mostListed, width = 10, 110
	labels := map[string]string{}
	for _, query := range captured.Queries {
		labels[query.ID] = query.Label()
	}
	var list strings.Builder
	counts, listed := map[workload.Status]int{}, 0
	for _, outcome := range outcomes {
		counts[outcome.Status]++
		if !all && (outcome.Status == workload.Met || listed == mostListed) {
			continue
		}
		listed++
		var queries []string
		for _, id := range outcome.Queries {
			queries = append(queries, cmp.Or(labels[id], id))
		}
		reached, what := humanize.Comma(outcome.Reached), safetext.Line(outcome.Description)
		if outcome.Status == workload.NotModelled {
			reached = "-"
		}
		if !all {
			what = safetext.Short(what, width)
		}
		if outcome.Reason != "" {
			what += " (" + safetext.Line(outcome.Reason) + ")"
		}
		fmt.Fprintf(&list, "%s\t%s\t%s\t%s\t%s\t%s\n", strings.ReplaceAll(string(outcome.Status), "_", " "),
			describeTarget(outcome), reached, safetext.Short(strings.Join(queries, ","), 30), safetext.Line(outcome.Kind), what)
	}
	summary := fmt.Sprintf("Row counts: %d met, %d missed, %d not modelled.", counts[workload.Met], counts[workload.Missed], counts[workload.NotModelled])
	if listed < len(outcomes)-counts[workload.Met] {
		summary += " --explain lists them all."
	}
	if listed == 0 {
		return summary + "\n"
	}
	return "STATUS\tTARGET\tREACHED\tQUERIES\tKIND\tCONSTRAINT\n" + list.String() + "\n" + summary + "\n"
}

func describeTarget(outcome workload.Outcome) string {
	switch {
	case outcome.High < 0 && outcome.Low == 0:
		return "-"
	case outcome.High < 0:
		return ">= " + humanize.Comma(outcome.Low)
	case outcome.High > outcome.Low:
		return humanize.Comma(outcome.Low) + " to " + humanize.Comma(outcome.High)
	}
	return humanize.Comma(outcome.Low)
}
