package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// detailWidth cuts long conditions in a terminal.
const detailWidth = 110

// PlanTree prints a plan, one operator a line. Rows are totals over all loops.
func PlanTree(w io.Writer, p *plan.Plan) error {
	var out strings.Builder
	writeTree(&out, verify.Operators(p.Root), nil)
	_, err := io.WriteString(w, out.String())
	return err
}

// writeTree prints the operators, and points at the marked one.
func writeTree(out *strings.Builder, operators []verify.Operator, marked *plan.Node) {
	measured := operators[0].Loops > 0
	slowest := verify.Bottleneck(operators)
	table := columns{align: "rl"}
	if measured {
		table.align = "rrrrl"
		table.add("TIME", "ROWS", "ESTIMATE", "LOOPS", "OPERATOR")
	} else {
		table.add("ESTIMATE", "OPERATOR")
	}
	for i, branch := range branches(operators) {
		operator := operators[i]
		line := branch.head + safetext.Line(label(operator.Node))
		if i == slowest {
			line += "  <- slowest"
		}
		if operator.Node == marked {
			line += "  <- first difference"
		}
		switch {
		case !measured:
			table.add(count(operator.EstimatedRows), line)
		case operator.Loops == 0:
			table.add(absent, "not run", count(operator.EstimatedRows), "0", line)
		default:
			table.add(timeShare(operator, slowest), count(operator.Returned()),
				count(operator.EstimatedRows*operator.Loops), count(operator.Loops), line)
		}
		for _, detail := range details(operator) {
			table.add(append(make([]string, len(table.align)-1), branch.body+safetext.Short(detail, detailWidth))...)
		}
	}
	table.writeTo(out)
}

func timeShare(operator verify.Operator, slowest int) string {
	if slowest < 0 {
		return absent
	}
	return fmt.Sprintf("%.0f%%", 100*operator.Share)
}

// branch holds the lines drawn before an operator's title and before its details.
type branch struct{ head, body string }

func branches(operators []verify.Operator) []branch {
	drawn := make([]branch, len(operators))
	type ancestor struct {
		indent string
		left   int // children still to come
	}
	var path []ancestor
	for i, operator := range operators {
		path = path[:operator.Depth]
		var indent string
		if len(path) > 0 {
			parent := &path[len(path)-1]
			drawn[i].head, indent = parent.indent+"├─ ", parent.indent+"│  "
			if parent.left--; parent.left == 0 {
				drawn[i].head, indent = parent.indent+"└─ ", parent.indent+"   "
			}
		}
		drawn[i].body = indent + "  "
		if len(operator.Children) > 0 {
			drawn[i].body = indent + "│ "
		}
		path = append(path, ancestor{indent, len(operator.Children)})
	}
	return drawn
}

func label(n *plan.Node) string {
	if n.SubplanName != "" {
		return n.SubplanName + ": " + verify.Title(n)
	}
	return verify.Title(n)
}

// details lists an operator's conditions, and the signs of wasted work.
func details(o verify.Operator) (lines []string) {
	add := func(name, text string, removed float64) {
		switch {
		case text == "":
		case removed > 0:
			lines = append(lines, fmt.Sprintf("%s (removed %s): %s", name, count(removed*o.Loops), text))
		default:
			lines = append(lines, name+": "+text)
		}
	}
	add("Index Cond", o.IndexCond, 0)
	add("Hash Cond", o.HashCond, 0)
	add("Merge Cond", o.MergeCond, 0)
	if o.RemovedByRecheck > 0 {
		add("Recheck Cond", o.RecheckCond, o.RemovedByRecheck)
	}
	add("Join Filter", o.JoinFilter, o.RemovedByJoinFilter)
	add("Filter", o.Filter, o.RemovedByFilter)
	add("One-Time Filter", o.OneTimeFilter, 0)
	add("Sort Key", strings.Join(o.SortKey, ", "), 0)
	add("Group Key", strings.Join(o.GroupKey, ", "), 0)
	if o.HeapFetches > 0 {
		add("Heap Fetches", count(o.HeapFetches), 0)
	}
	if o.Spills() {
		lines = append(lines, "Spills to disk")
	}
	return lines
}
