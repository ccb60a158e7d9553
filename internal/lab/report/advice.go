package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/pgrepro/pgrepro/internal/lab/advise"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// gain sums up a fix's measurements.
func gain(q *advise.Query, fix *advise.Fix) string {
	before, after, over := work(q.Before), work(fix.After), ""
	if q.Before.TimedOut {
		over = "over "
	}
	text := fmt.Sprintf("%s%s faster: %s -> %s, rows read %s -> %s, buffers %s -> %s", over, ratio(&fix.Speedup), before[2], after[2], before[0], after[0], before[1], after[1])
	if fix.IndexBytes > 0 {
		text += ", index size " + size(fix.IndexBytes)
	}
	return text
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// caveats lists what to know of a fix besides its gain.
func caveats(fix *advise.Fix) (lines []string) {
	if fix.Diagnostic {
		lines = append(lines, "This is a diagnosis: it shows that the planner passes over a better plan.")
	}
	for _, slowed := range fix.Slows {
		lines = append(lines, fmt.Sprintf("It makes %s %s slower.", slowed.Name, ratio(new(1/slowed.Speedup))))
	}
	lines = append(append(lines, fix.Notes...), "Trust. "+fix.Trust)
	for _, name := range fix.Unmeasured {
		lines = append(lines, "Not measured in production: "+safetext.Short(name, detailWidth))
	}
	return lines
}

func noFix(q *advise.Query) string {
	return fmt.Sprintf("No fix found among %d %s.", q.Tried, plural(q.Tried, "candidate", "candidates"))
}

func together(member advise.Member) string {
	if member.Speedup == 0 {
		return "not measured"
	}
	return ratio(&member.Speedup)
}

func alsoNeeds(member advise.Member) string {
	needs := member.SQL
	if member.Rewrite != "" {
		needs = append(needs[:len(needs):len(needs)], "its rewrite")
	}
	return strings.Join(needs, "; ")
}

// Advice prints each query's diagnosis and fixes, and then the set for the whole workload. With trees, it shows each fix's plan.
func Advice(w io.Writer, r *advise.Result, trees bool) error {
	var out strings.Builder
	line := func(indent, text string) { out.WriteString(indent + safetext.Line(text) + "\n") }
	for i, q := range r.Queries {
		if i > 0 {
			out.WriteString("\n")
		}
		line("", fmt.Sprintf("%s (%s)", safetext.Short(q.Name, nameWidth), words(q.Verdict)))
		line("  ", q.Diagnosis)
		for rank, fix := range q.Fixes {
			line("  ", fmt.Sprintf("%d. %s", rank+1, gain(q, fix)))
			for _, sql := range fix.SQL {
				line("       ", sql+";")
			}
			if fix.Rewrite != "" {
				line("       ", "Rewrite: "+fix.Rewrite+";")
			}
			for _, caveat := range caveats(fix) {
				line("     ", caveat)
			}
			if trees {
				writeTree(&out, verify.Operators(fix.After.Plan.Root), nil)
			}
		}
		if len(q.Fixes) == 0 {
			line("  ", noFix(q))
		}
		for _, note := range q.Notes {
			line("  ", note)
		}
	}
	if r.Set != nil && len(r.Queries) > 1 {
		out.WriteString("\nFor the whole workload, with " + size(r.Set.IndexBytes) + " of indexes:\n")
		for _, sql := range r.Set.SQL {
			line("  ", sql+";")
		}
		out.WriteString("\n")
		table := columns{align: "lrl"}
		table.add("QUERY", "SPEED-UP", "ALSO NEEDS")
		for _, member := range r.Set.Queries {
			table.add(safetext.Short(member.Name, nameWidth), together(member), safetext.Line(alsoNeeds(member)))
		}
		table.writeTo(&out)
	}
	writeParagraph(&out, r.Notes)
	_, err := io.WriteString(w, out.String())
	return err
}
