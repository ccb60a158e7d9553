package literals

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Statement is the findings in a statement, with its columns resolved by name alone.
type Statement struct {
	Findings
	Tables []*catalog.Table

	byAlias  map[string]*catalog.Table
	assigned map[*pg.Node]assignment
}

type assignment struct {
	table  *catalog.Table
	column *catalog.Column
}

// ReadStatement inspects a parsed statement.
func ReadStatement(tree *pg.Node, snapshot *catalog.Snapshot) *Statement {
	s := &Statement{Findings: Inspect(tree, false), byAlias: map[string]*catalog.Table{}, assigned: map[*pg.Node]assignment{}}
	sqltext.Contains(tree, func(node *pg.Node) bool {
		named := cmp.Or(node.GetRangeVar(), node.GetInsertStmt().GetRelation(), node.GetUpdateStmt().GetRelation(),
			node.GetDeleteStmt().GetRelation(), node.GetMergeStmt().GetRelation())
		if named == nil {
			return false
		}
		if i := slices.IndexFunc(snapshot.Tables, func(t *catalog.Table) bool {
			return t.Name == catalog.Name{Schema: cmp.Or(named.GetSchemaname(), t.Name.Schema), Name: named.GetRelname()}
		}); i >= 0 {
			table := snapshot.Tables[i]
			s.byAlias[cmp.Or(named.GetAlias().GetAliasname(), named.GetRelname())], s.Tables = table, append(s.Tables, table)
			s.noteAssignments(node, table)
		}
		return false
	})
	return s
}

func (s *Statement) noteAssignments(node *pg.Node, table *catalog.Table) {
	insert := node.GetInsertStmt()
	for _, target := range slices.Concat(node.GetUpdateStmt().GetTargetList(), insert.GetOnConflictClause().GetTargetList()) {
		s.assigned[sqltext.Uncast(target.GetResTarget().GetVal())] = assignment{table, table.Column(target.GetResTarget().GetName())}
	}
	source := insert.GetSelectStmt().GetSelectStmt()
	rows := [][]*pg.Node{source.GetTargetList()}
	for _, row := range source.GetValuesLists() {
		rows = append(rows, row.GetList().GetItems())
	}
	for _, row := range rows {
		for i, cell := range row {
			cell = sqltext.Uncast(cmp.Or(cell.GetResTarget().GetVal(), cell))
			if names := insert.GetCols(); i < len(names) {
				s.assigned[cell] = assignment{table, table.Column(names[i].GetResTarget().GetName())}
			} else if len(names) == 0 && i < len(table.Columns) {
				s.assigned[cell] = assignment{table, table.Columns[i]}
			}
		}
	}
}

// Resolve returns the table of a column, or nil.
func (s *Statement) Resolve(ref Ref) *catalog.Table {
	return firstWith(ref.Name, []*catalog.Table{s.byAlias[ref.Alias]}, s.Tables)
}

// Assigned returns the column into which INSERT or UPDATE puts a constant, or nil.
func (s *Statement) Assigned(constant *Constant) (*catalog.Table, *catalog.Column) {
	found := s.assigned[constant.Node]
	return found.table, found.column
}

func firstWith(column string, lists ...[]*catalog.Table) *catalog.Table {
	for _, list := range lists {
		for _, table := range list {
			if table != nil && table.Column(column) != nil {
				return table
			}
		}
	}
	return nil
}
