package synth

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// selection returns a workload of the named queries, with only the tables that they can reach.
func selection(w *workload.Workload, references []string) (*workload.Workload, error) {
	queries, err := w.Choose(references)
	if err != nil {
		return nil, fmt.Errorf("--query: %w", err)
	}
	var text strings.Builder
	writes := false
	for _, q := range queries {
		text.WriteString(q.SQL + " " + string(q.Plan) + " ")
		writes = writes || q.Writes
	}
	r := reach{snapshot: w.Catalog, tables: map[catalog.Name]bool{}, objects: map[int]bool{}, writes: writes}
	r.follow(text.String())

	snapshot := *w.Catalog
	snapshot.Tables, snapshot.Objects = nil, nil
	for i, object := range w.Catalog.Objects {
		if r.objects[i] || !object.NeedsTables && object.Kind != catalog.FunctionObject && object.Kind != catalog.OperatorObject {
			snapshot.Objects = append(snapshot.Objects, object)
		}
	}
	for _, table := range w.Catalog.Tables {
		if kept := *table; r.tables[table.Name] {
			// The planner looks at a foreign key only if the query has both of its tables.
			kept.Constraints = slices.DeleteFunc(slices.Clone(table.Constraints), func(c catalog.Constraint) bool {
				return c.Kind == catalog.ForeignKey && !r.tables[c.References]
			})
			snapshot.Tables = append(snapshot.Tables, &kept)
		}
	}
	return &workload.Workload{Queries: queries, Catalog: &snapshot, Notes: w.Notes}, nil
}

// reach finds what some text needs. It goes by names alone, and so errs towards too much.
type reach struct {
	snapshot *catalog.Snapshot
	tables   map[catalog.Name]bool
	objects  map[int]bool
	writes   bool
}

func mentions(text, name string) bool {
	inWord := func(c byte) bool { return c == '_' || c >= 'a' && c <= 'z' || c >= '0' && c <= '9' }
	name = strings.ToLower(strings.ReplaceAll(name, `"`, `""`))
	for from := 0; ; from++ {
		at := strings.Index(text[from:], name)
		if at < 0 {
			return false
		}
		from += at
		if end := from + len(name); !inWord(name[0]) || (from == 0 || !inWord(text[from-1])) && (end == len(text) || !inWord(text[end])) {
			return true
		}
	}
}

func (r *reach) follow(text string) {
	for first := true; text != ""; first = false {
		var next strings.Builder
		text = strings.ToLower(text)
		for i, object := range r.snapshot.Objects {
			// Nothing names a cast or an operator class, and a type may need functions.
			unnamed := first && !object.NeedsTables && object.Kind != catalog.FunctionObject
			if !r.objects[i] && (r.writes || object.Kind != catalog.TriggerObject) && (unnamed || mentions(text, object.Name.Name)) {
				r.objects[i] = true
				next.WriteString(object.DDL + " ")
			}
		}
		for _, table := range r.snapshot.Tables {
			if !r.tables[table.Name] && mentions(text, table.Name.Name) {
				r.addTable(table, &next)
			}
		}
		text = next.String()
	}
}

func (r *reach) addTable(table *catalog.Table, next *strings.Builder) {
	if table == nil || r.tables[table.Name] {
		return
	}
	r.tables[table.Name] = true
	texts := []string{table.Definition, table.PartitionKey}
	for _, column := range table.Columns {
		texts = append(texts, column.TypeSQL, column.Default, column.Generated)
	}
	for _, index := range table.Indexes {
		texts = append(texts, index.Definition)
	}
	for _, policy := range table.Policies {
		texts = append(texts, policy.Using, policy.WithCheck)
	}
	for _, extended := range table.Extended {
		texts = append(texts, extended.Definition)
	}
	for _, constraint := range table.Constraints {
		if constraint.Kind != catalog.ForeignKey {
			texts = append(texts, constraint.Definition)
		} else if r.writes {
			r.addTable(r.snapshot.Table(constraint.References), next)
		}
	}
	for _, other := range r.snapshot.Tables { // a write's cascades and checks
		if r.writes && slices.ContainsFunc(other.Constraints, func(c catalog.Constraint) bool { return c.References == table.Name }) {
			r.addTable(other, next)
		}
	}
	next.WriteString(strings.Join(texts, " ") + " ")
	for _, parent := range table.Parents {
		r.addTable(r.snapshot.Table(parent), next)
	}
	if len(table.Parents) == 0 || table.Kind == catalog.PartitionedTable || table.PartitionBound == "" {
		for _, other := range r.snapshot.Tables {
			if slices.Contains(other.Parents, table.Name) {
				r.addTable(other, next)
			}
		}
	}
}
