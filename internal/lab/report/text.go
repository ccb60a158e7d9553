package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

const (
	nameWidth = 40
	// maxListed keeps a terminal readable when thousands of partitions have the same fault.
	maxListed = 10
)

// Text prints verify's result for a terminal. It shows the plans of the queries that were not
// reproduced, or with allTrees those of every query.
func Text(w io.Writer, r *verify.Result, allTrees bool) error {
	var out strings.Builder
	for _, q := range r.Queries {
		if allTrees || q.Verdict == verify.PlanDiffers || q.Verdict == verify.RowsDiffer {
			writePlans(&out, q)
		}
	}
	writeVerdicts(&out, r)
	writeNotes(&out, r)
	s := r.Summary
	fmt.Fprintf(&out, "\n%s. Identical plans: %d of %d.", headline(r), s.Identical, s.Compared)
	if s.PlanOnly > 0 {
		fmt.Fprintf(&out, " Row counts not measured: %d.", s.PlanOnly)
	}
	if measured := s.Identical - s.PlanOnly; measured > 0 && !r.Scaled() {
		fmt.Fprintf(&out, " As slow: %d.", s.AsSlow)
	}
	out.WriteString("\n")
	if len(r.Problems) > 0 {
		out.WriteString("\nThe copy has changed since it was built:\n")
		writeList(&out, r.Problems, func(p verify.Problem) string { return p.Message })
		out.WriteString(strings.Join(remedies(r.Problems), "\n") + "\n")
	}
	_, err := io.WriteString(w, out.String())
	return err
}

func writeVerdicts(out *strings.Builder, r *verify.Result) {
	table := columns{align: "lllrrrrrrl"}
	table.add("QUERY", "VERDICT", "PLAN", "SCAN", "JOIN", "GROUP", "LATENCY", "WORST", "TIME")
	for _, q := range r.Queries {
		var hint string
		if q.Name == q.ID { // a bare ID says nothing
			hint = safetext.Short(q.SQL, nameWidth)
		}
		table.add(safetext.Short(q.Name, nameWidth), words(q.Verdict), words(q.Plan), percent(q.Scan), percent(q.Join),
			percent(q.Group), percent(q.Latency), ratio(q.WorstRatio), ratio(q.TimeRatio), hint)
	}
	if s := r.Summary; len(r.Queries) > 1 {
		table.add("mean error", "", "", percent(s.Scan), percent(s.Join), percent(s.Group), percent(s.Latency))
	}
	table.writeTo(out)
}

func writeNotes(out *strings.Builder, r *verify.Result) {
	var lines []string
	for _, q := range r.Queries {
		name := safetext.Short(q.Name, nameWidth) + ": "
		if q.Verdict != verify.Reproduced {
			lines = append(lines, name+explanation(q))
		}
		for _, note := range q.Notes {
			lines = append(lines, name+note)
		}
	}
	writeParagraph(out, append(lines, r.Notes...))
}

func writeParagraph(out *strings.Builder, lines []string) {
	if len(lines) > 0 {
		out.WriteString("\n")
	}
	for _, line := range lines {
		out.WriteString(safetext.Line(line) + "\n")
	}
}

func writeList[T any](out *strings.Builder, items []T, text func(T) string) {
	for _, item := range items[:min(len(items), maxListed)] {
		out.WriteString("  - " + safetext.Short(text(item), 2*detailWidth) + "\n")
	}
	if len(items) > maxListed {
		fmt.Fprintf(out, "  - and %d more, which --json lists\n", len(items)-maxListed)
	}
}

func writePlans(out *strings.Builder, q *verify.Query) {
	if q.Copy == nil {
		return
	}
	name := safetext.Short(q.Name, nameWidth)
	switch {
	case q.FirstDifference != nil:
		out.WriteString(name + " in production:\n")
		writeTree(out, q.Production, q.FirstDifference.ProductionNode)
		out.WriteString("\n" + name + " on the copy:\n")
		writeTree(out, q.Copy, q.FirstDifference.CopyNode)
	case q.Ratios != nil:
		out.WriteString(name + " in production and on the copy:\n")
		writeSharedTree(out, &q.Comparison)
	default:
		out.WriteString(name + " on the copy:\n")
		writeTree(out, q.Copy, nil)
	}
	if len(q.Unmet) > 0 {
		out.WriteString("Row counts that synth did not meet:\n")
		writeList(out, q.Unmet, unmetLine)
	}
	out.WriteString("\n")
}

// writeSharedTree prints a plan that both sides ran, with the figures of both.
func writeSharedTree(out *strings.Builder, c *verify.Comparison) {
	slowest, slowestOnCopy := verify.Bottleneck(c.Production), verify.Bottleneck(c.Copy)
	table := columns{align: "rrrrl"}
	table.add("TIME", "ON COPY", "ROWS", "ON COPY", "OPERATOR")
	for i, branch := range branches(c.Production) {
		production, replica := c.Production[i], c.Copy[i]
		line := branch.head + safetext.Line(label(production.Node))
		if i == slowest {
			line += "  <- slowest"
		}
		if c.Ratios[i] > verify.Tolerance {
			line += "  <- off by " + ratio(&c.Ratios[i])
		}
		table.add(timeShare(production, slowest), timeShare(replica, slowestOnCopy), returned(production), returned(replica), line)
		if production.Discarded()+replica.Discarded() > 0 {
			table.add("", "", count(production.Discarded()), count(replica.Discarded()), branch.body+"removed by its filter")
		}
	}
	table.writeTo(out)
}

func returned(o verify.Operator) string {
	if o.Loops == 0 {
		return "not run"
	}
	return count(o.Returned())
}
