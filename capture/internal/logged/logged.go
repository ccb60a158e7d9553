// Package logged recovers a statement from what was kept with its plan: the query
// text and parameters of an auto_explain record, or the output of psql.
package logged

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/script"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Statement returns the statement of a text that a plan belongs to, with the
// settings made before it. A record quotes all that the client sent at once.
func Statement(text string, root *plan.Node) (script.Entry, error) {
	entries := script.Read(text)
	firstErr, several := entries[0].Err, len(entries) > 1
	entries = slices.DeleteFunc(entries, func(e script.Entry) bool { return e.Err != nil })
	if len(entries) == 0 {
		return script.Entry{}, firstErr
	}
	best, tied := 0, false
	for i, entry := range entries[1:] {
		switch difference := likeness(entry.Statement, root) - likeness(entries[best].Statement, root); {
		case difference > 0:
			best, tied = i+1, false
		case difference == 0 && entry.Statement.SQL != entries[best].Statement.SQL:
			tied = true
		}
	}
	// The plan may also be that of a statement which cannot be captured, such as CREATE TABLE AS.
	if tied || several && likeness(entries[best].Statement, root) <= 0 {
		return script.Entry{}, errors.New("the text holds several statements, and the plan does not tell which is its own")
	}
	return entries[best], nil
}

// likeness scores a statement by its verb, and by the tables and constants that it shares with a plan.
func likeness(s *statement.Statement, root *plan.Node) (score int) {
	verb := ""
	switch s.Tree.Node.(type) {
	case *pg.Node_InsertStmt:
		verb = "Insert"
	case *pg.Node_UpdateStmt:
		verb = "Update"
	case *pg.Node_DeleteStmt:
		verb = "Delete"
	case *pg.Node_MergeStmt:
		verb = "Merge"
	}
	if (root.Type == "ModifyTable" || verb != "") && root.Operation != verb {
		score -= 1000
	}
	scanned := map[string]bool{}
	root.Walk(func(n *plan.Node) {
		scanned[n.Relation], scanned[n.CTE] = true, true
		if cut := strings.LastIndexByte(n.Alias, '_'); cut > 0 { // a partition goes by its parent's name
			scanned[n.Alias[:cut]] = true
		}
		scanned[n.Alias] = true
	})
	for _, ref := range s.Refs {
		if ref.Kind == names.Relation && scanned[ref.Name] {
			score += 10
		}
	}
	inPlan := planComparisons(root)
	for key, operands := range comparisons(s.Tree) {
		for _, operand := range operands {
			if slices.Contains(inPlan[key], operand) {
				score++
			}
		}
	}
	return score
}

// Parameters reads a record's "$1 = 'a', $2 = NULL".
func Parameters(text string) (params []workload.Param, err error) {
	if text == "" {
		return nil, nil
	}
	tree, err := sqltext.Parse("SELECT " + text)
	if err != nil || len(tree.Stmts) != 1 {
		return nil, errors.New("the Query Parameters cannot be read")
	}
	for i, target := range tree.Stmts[0].Stmt.GetSelectStmt().GetTargetList() {
		assignment := target.GetResTarget().GetVal().GetAExpr()
		value, ok := statement.Constant(assignment.GetRexpr())
		if !ok || int(assignment.GetLexpr().GetParamRef().GetNumber()) != i+1 {
			return nil, fmt.Errorf("the Query Parameters have no value for $%d", i+1)
		}
		params = append(params, workload.Param{Value: value, Null: assignment.Rexpr.GetAConst().GetIsnull()})
	}
	return params, nil
}
