package analyse

import (
	"fmt"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// schema finds things in a snapshot quickly, which matters with thousands of partitions.
type schema struct {
	*catalog.Snapshot
	byName map[string][]*catalog.Table
	// generated holds the names of the generated columns.
	generated map[string]bool
}

func newSchema(snapshot *catalog.Snapshot) *schema {
	s := &schema{Snapshot: snapshot, byName: map[string][]*catalog.Table{}, generated: map[string]bool{}}
	for _, table := range snapshot.Tables {
		s.byName[table.Name.Name] = append(s.byName[table.Name.Name], table)
		for _, column := range table.Columns {
			if column.Generated != "" {
				s.generated[column.Name] = true
			}
		}
	}
	return s
}

// scanned returns the table that a scan reads.
func (s *schema) scanned(n *plan.Node) (*catalog.Table, error) {
	candidates := s.byName[n.Relation]
	for _, table := range candidates {
		if table.HoldsRows() && (table.Name.Schema == n.Schema || n.Schema == "" && len(candidates) == 1) {
			return table, nil
		}
	}
	return nil, fmt.Errorf("table %s is not in the snapshot", n.Relation)
}

// table returns the table of that name if it holds rows, or nil.
func (s *schema) table(name catalog.Name) *catalog.Table {
	table, _ := s.scanned(&plan.Node{Schema: name.Schema, Relation: name.Name})
	return table
}

var (
	numericTypes = []string{"bool", "int2", "int4", "int8", "numeric", "float4", "float8", "date", "time", "timestamp", "timestamptz", "interval"}
	textTypes    = []string{"text", "varchar", "bpchar", "citext"}
)

// base returns a column's type with its domains taken off.
func (s *schema) base(column *catalog.Column) catalog.Type {
	name := column.Type
	for range len(s.Types) {
		found := s.Type(name)
		if found == nil {
			break
		}
		if found.Kind != catalog.DomainType {
			return *found
		}
		name = found.Inner
	}
	return catalog.Type{Name: name, Kind: catalog.BaseType}
}

// numeric reports whether the column's values evaluate to numbers that keep their order.
func (s *schema) numeric(column *catalog.Column) bool {
	return slices.Contains(numericTypes, s.base(column).Name.Name)
}

func (s *schema) textual(column *catalog.Column) bool {
	return slices.Contains(textTypes, s.base(column).Name.Name)
}
