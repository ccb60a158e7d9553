package analyse

import (
	"fmt"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// What a plan prints for a subplan is not SQL, so it is rewritten as calls of these.
const (
	subplanCall = "pgrepro_subplan"
	anyCall     = "pgrepro_any"
	allCall     = "pgrepro_all"
	existsCall  = "pgrepro_exists"
)

// parse reads an expression as a plan or the catalog prints it. A list becomes a row. The tree is shared.
func (a *analyser) parse(text string) (*pg.Node, error) {
	if tree, ok := a.trees[text]; ok {
		return tree, nil
	}
	sql, err := plan.ExpressionToSQL(text, asCall)
	if err != nil {
		return nil, err
	}
	tree, err := parseExpression(sql)
	if err == nil {
		tree = testsOfCollected(tree)
		a.trees[text] = tree
	}
	return tree, err
}

func parseExpression(sql string) (*pg.Node, error) {
	tree, err := sqltext.ParseExpression(sql)
	if err != nil {
		return nil, fmt.Errorf("an expression cannot be parsed: %w", err)
	}
	return tree, nil
}

func asCall(kind plan.Phrase, text string) string {
	switch kind {
	case plan.SubplanName:
		return subplanCall + "(" + catalog.Literal(text) + ")"
	case plan.AnyOfSubplan:
		return anyCall
	case plan.AllOfSubplan:
		return allCall
	case plan.ExistsSubplan:
		return existsCall
	}
	return text // an array of a subplan's rows is not modelled, and does not parse
}

func referenceName(ref *pg.ColumnRef) (alias, column string) {
	return sqltext.SplitName(ref.GetFields())
}

func functionName(tree *pg.Node) string {
	return sqltext.LastName(tree.GetFuncCall().GetFuncname())
}

func operator(name string, left, right *pg.Node) *pg.Node {
	return pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, []*pg.Node{pg.MakeStrNode(name)}, left, right, 0)
}

// conjuncts splits a condition at its ANDs.
func conjuncts(tree *pg.Node) []*pg.Node {
	if tree.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		return []*pg.Node{tree}
	}
	var all []*pg.Node
	for _, arg := range tree.GetBoolExpr().GetArgs() {
		all = append(all, conjuncts(arg)...)
	}
	return all
}
