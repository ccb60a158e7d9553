package report

import (
	"io"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// Trial prints what a change did to each query. It shows the plans that changed, or with allTrees every plan.
func Trial(w io.Writer, r *trial.Result, allTrees bool) error {
	var out strings.Builder
	var notes []string
	for _, q := range r.Queries {
		name := safetext.Short(q.Name, nameWidth)
		if q.Error != "" {
			notes = append(notes, name+": "+q.Error)
		} else if allTrees || q.PlanChanged {
			out.WriteString(name + " before:\n")
			writeTree(&out, verify.Operators(q.Before.Plan.Root), nil)
			out.WriteString("\n" + name + " after:\n")
			writeTree(&out, verify.Operators(q.After.Plan.Root), nil)
			out.WriteString("\n")
		}
		for _, note := range q.Notes {
			notes = append(notes, name+": "+note)
		}
	}
	writeEffects(&out, "QUERY", r.Queries)
	writeParagraph(&out, append(notes, r.Notes...))
	if r.Migration != nil {
		writeMigration(&out, r.Migration)
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// Effects prints only the table of Trial, with another heading over the names.
func Effects(w io.Writer, heading string, queries []*trial.Query) error {
	var out strings.Builder
	writeEffects(&out, heading, queries)
	_, err := io.WriteString(w, out.String())
	return err
}

func writeEffects(out *strings.Builder, heading string, queries []*trial.Query) {
	table := columns{align: "llrrrr"}
	table.add(heading, "PLAN", "ROWS READ", "BUFFERS", "TIME", "SPEED-UP")
	for _, q := range queries {
		name := safetext.Short(q.Name, nameWidth)
		if q.Error != "" {
			table.add(name, "failed")
			continue
		}
		plan, speedUp := "same", absent
		if q.PlanChanged {
			plan = "changed"
		}
		if !q.After.TimedOut {
			// EXPLAIN prints times to the microsecond.
			if speedUp = ratio(new(q.Before.MS / max(q.After.MS, 0.001))); q.Before.TimedOut {
				speedUp = "over " + speedUp
			}
		}
		before, after := work(q.Before), work(q.After)
		table.add(name, plan, before[0]+" -> "+after[0], before[1]+" -> "+after[1], before[2]+" -> "+after[2], speedUp)
	}
	table.writeTo(out)
}

// work returns the rows read, the buffers and the time.
func work(m *trial.Measurement) [3]string {
	if m.TimedOut {
		return [3]string{"?", "?", "did not finish in " + milliseconds(m.MS)}
	}
	return [3]string{count(m.RowsRead), count(m.Buffers), milliseconds(m.MS)}
}

func writeMigration(out *strings.Builder, applied *trial.Applied) {
	if len(applied.Locks) > 0 {
		out.WriteString("\n")
		table := columns{align: "llrl"}
		table.add("TABLE", "STRONGEST LOCK", "LINE", "IT BLOCKS")
		for _, lock := range applied.Locks {
			table.add(safetext.Short(lock.Table, nameWidth), lock.Mode, strconv.Itoa(lock.Line), lock.Blocks)
		}
		table.writeTo(out)
	}
	rewritten := "The migration rewrites no table."
	if len(applied.Rewritten) > 0 {
		rewritten = "The migration rewrites " + strings.Join(applied.Rewritten, ", ") + "."
	}
	writeParagraph(out, append([]string{rewritten}, applied.Notes...))
}
