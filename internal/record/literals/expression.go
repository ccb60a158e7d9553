package literals

import (
	"errors"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Expression is a parsed piece of a plan or of the catalog.
type Expression struct {
	Tree *pg.Node // a list, such as a cache key, becomes a row
	Findings
}

// frame lets sort keys and lists parse as well as expressions.
const frame = "SELECT ORDER BY "

// ReadExpression reads an expression as a plan prints it, which is not quite SQL.
// A subplan becomes a column: see Ref.Subplan.
func ReadExpression(text string, isCondition bool) (*Expression, error) {
	sql, err := plan.ExpressionToSQL(text, asColumn)
	if err != nil {
		return nil, err
	}
	result, err := sqltext.Parse(frame + sql)
	if err != nil {
		return nil, err
	}
	if len(result.GetStmts()) != 1 {
		return nil, errors.New("not one expression")
	}
	var keys []*pg.Node
	for _, key := range result.GetStmts()[0].GetStmt().GetSelectStmt().GetSortClause() {
		keys = append(keys, key.GetSortBy().GetNode())
	}
	e := &Expression{Tree: &pg.Node{Node: &pg.Node_RowExpr{RowExpr: &pg.RowExpr{Args: keys}}}}
	if len(keys) == 1 {
		e.Tree = keys[0]
	}
	e.Findings = Inspect(e.Tree, isCondition)
	for _, constant := range e.Constants {
		constant.Start -= len(frame)
	}
	return e, nil
}

// asColumn keeps a phrase's length, so that every constant keeps its offset.
func asColumn(kind plan.Phrase, text string) string {
	if kind == plan.SubplanName {
		return strings.Replace(text, " ", "_", 1)
	}
	return strings.Repeat(" ", len(text))
}
