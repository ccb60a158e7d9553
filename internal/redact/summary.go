package redact

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// Summary tells a reviewer which real values a redacted workload still holds.
type Summary struct {
	// Warnings says where redaction cost fidelity, or a query.
	Warnings []string

	level   Level
	w       *workload.Workload
	parents map[catalog.Name]catalog.Name
	columns map[columnKey]*remains
	// others lists the values that lie outside the statistics, the schema and the SQL.
	others []string
}

// columnKey names a column or an expression. A partition counts as its table.
type columnKey struct {
	table catalog.Name
	label string
}

type remains struct {
	// all, if set, says why every value remains.
	all      string
	replaced bool
	// real holds the values that remain, and parts the strings and numbers inside others.
	real, parts, unmoved map[string]bool
}

func newSummary(w *workload.Workload, level Level) *Summary {
	s := &Summary{level: level, w: w, parents: map[catalog.Name]catalog.Name{}, columns: map[columnKey]*remains{}}
	for _, table := range w.Catalog.Tables {
		if table.PartitionBound != "" && len(table.Parents) > 0 {
			s.parents[table.Name] = table.Parents[0]
		}
	}
	if level == None {
		for _, table := range w.Catalog.Tables {
			for _, column := range table.Columns {
				s.of(table, column.Name).all = "not redacted"
			}
		}
	}
	return s
}

func (s *Summary) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(s.Warnings, warning) {
		s.Warnings = append(s.Warnings, warning)
	}
}

func (s *Summary) of(table *catalog.Table, label string) *remains {
	key := columnKey{table.Name, label}
	for parent, ok := s.parents[key.table]; ok; parent, ok = s.parents[key.table] {
		key.table = parent
	}
	if s.columns[key] == nil {
		s.columns[key] = &remains{real: map[string]bool{}, parts: map[string]bool{}, unmoved: map[string]bool{}}
	}
	return s.columns[key]
}

// note records what remains of a source, by comparing each value with its stand-in.
func (s *Summary) note(r *redactor, from *source) {
	left := s.of(from.table, from.label)
	if from.kept {
		left.all = "exempted by --keep"
		return
	}
	values := from.combined
	for i, slot := range from.slots {
		t := r.types.named(from.stats.Slots[i].ValueType)
		switch {
		case len(slot) > 0 && t.leaf().family == labelFamily:
			left.all = "booleans, or labels that the schema lists"
		case len(slot) > 0 && r.stays(t) && from.stats.Slots[i].Kind != catalog.CommonElements:
			left.all = "numbers, dates or times"
		default:
			values = append(values, slot...)
		}
	}
	for _, v := range values {
		switch {
		case v.public():
			left.real[strings.TrimRight(v.real, " ")] = true
		case v.String() == v.real:
			left.unmoved[v.real] = true
		default:
			left.replaced = true
			for _, l := range v.leaves {
				if l.Public() {
					left.parts[l.real] = true
				}
			}
		}
	}
}

func (left *remains) String() string {
	if left.all != "" {
		return "ALL (" + left.all + ")"
	}
	var clauses []string
	list := func(values map[string]bool) string {
		var quoted []string
		for _, value := range slices.Sorted(maps.Keys(values)) {
			quoted = append(quoted, catalog.Literal(value))
		}
		return strings.Join(quoted, ", ")
	}
	if len(left.real) > 0 {
		clauses = append(clauses, list(left.real))
	}
	if len(left.parts) > 0 {
		clauses = append(clauses, "inside other values: "+list(left.parts))
	}
	// To list these would tell them from the other stand-ins.
	if len(left.unmoved) > 0 {
		clauses = append(clauses, fmt.Sprintf("%d that had no room to move, or met their stand-in by chance", len(left.unmoved)))
	}
	if len(clauses) == 0 && !left.replaced {
		return "none (no statistics)"
	}
	return cmp.Or(strings.Join(clauses, "; "), "none")
}

const alwaysShown = `At every level the bundle holds the schema, with its names, defaults, constraints, partition
bounds, views and function bodies; the names of roles; sizes, row counts, timings and settings;
and each column's share of nulls, number of distinct values, widths and frequencies.
It is not anonymous.
`

var levelTexts = map[Level]string{
	None: `NOTHING IS REDACTED. The bundle holds real values from production's rows: every common value
and histogram bound, and each query with its constants, parameters and comments.
`,
	Text: `Text, JSON, bytea, uuid, inet, tsvector and array values in the statistics, and those of other
types, are replaced by stand-ins of the same length and order. A stand-in keeps the words that a
query or the schema looks for, and its punctuation if a test needs that.
Numbers, dates and times are REAL. So are the queries, with their constants, parameters and comments.
`,
	All: `All values in the statistics, but booleans and enum labels, are replaced by stand-ins in the same
order. Text keeps its length; numbers and dates keep their sign and rough magnitude.
The queries have no comments, and parameters in place of their constants. A parameter is a position in
the statistics, a stand-in, or unknown. The constants still written in queries/*.sql are real.
`,
}

// String returns the text of the bundle's summary.
func (s *Summary) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "pgrepro bundle\n\nDatabase:  %s\nQueries:   %d\nRedaction: %s\n\n%s\n%s",
		safetext.Line(s.w.Catalog.Database.Name), len(s.w.Queries), s.level, levelTexts[s.level], alwaysShown)
	out.WriteString("\nReal values that remain in the statistics, per column:\n")
	var table catalog.Name
	for _, key := range slices.SortedFunc(maps.Keys(s.columns), func(a, b columnKey) int {
		return cmp.Or(strings.Compare(a.table.String(), b.table.String()), strings.Compare(a.label, b.label))
	}) {
		if key.table != table {
			table = key.table
			out.WriteString("\n")
		}
		fmt.Fprintf(&out, "%s: %s\n", safetext.Line(table.String()+"."+key.label),
			strings.ReplaceAll(safetext.Block(s.columns[key].String()), "\n", `\n`))
	}
	out.WriteString("\nOther values in the bundle, besides those of the schema and of queries/*.sql:\n\n")
	for _, line := range s.others {
		out.WriteString(strings.ReplaceAll(safetext.Block(line), "\n", `\n`) + "\n")
	}
	if len(s.Warnings) > 0 {
		out.WriteString("\nWarnings:\n\n")
	}
	for _, warning := range s.Warnings {
		out.WriteString(safetext.Line(warning) + "\n")
	}
	return out.String()
}
