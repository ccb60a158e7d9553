package analyse

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// testsOfCollected restates each test of an array_agg's members with aggregates that are modelled.
func testsOfCollected(tree *pg.Node) *pg.Node {
	if !sqltext.Contains(tree, func(node *pg.Node) bool { return functionName(node) == "array_agg" }) {
		return tree
	}
	return sqltext.Replaced(tree, testOfCollected)
}

// testOfCollected does so for one node, or returns nil.
func testOfCollected(node *pg.Node) *pg.Node {
	test := node.GetAExpr()
	name, left, right := sqltext.LastName(test.GetName()), test.GetLexpr(), test.GetRexpr()
	if collects(left) != nil && test.GetKind() != pg.A_Expr_Kind_AEXPR_OP {
		return nil
	} else if collects(left) == nil {
		left, right = right, left
		if mirrored := map[string]string{"@>": "<@", "<@": "@>"}[name]; mirrored != "" {
			name = mirrored
		}
	}
	call := collects(left)
	if call == nil {
		return nil
	}
	over := func(aggregate string, holds *pg.Node) *pg.Node {
		sure := &pg.Node{Node: &pg.Node_BooleanTest{BooleanTest: &pg.BooleanTest{Arg: holds, Booltesttype: pg.BoolTestType_IS_TRUE}}}
		return &pg.Node{Node: &pg.Node_FuncCall{FuncCall: &pg.FuncCall{Funcname: []*pg.Node{pg.MakeStrNode(aggregate)}, Args: []*pg.Node{sure}, AggFilter: call.GetAggFilter()}}}
	}
	switch test.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP_ANY:
		return over("bool_or", operator(name, right, call.GetArgs()[0]))
	case pg.A_Expr_Kind_AEXPR_OP_ALL:
		return over("bool_and", operator(name, right, call.GetArgs()[0]))
	}
	var equals []*pg.Node
	for _, element := range arrayElements(right) {
		equals = append(equals, operator("=", call.GetArgs()[0], element))
	}
	switch {
	case len(equals) == 0 || test.GetKind() != pg.A_Expr_Kind_AEXPR_OP || !slices.Contains([]string{"&&", "<@", "@>"}, name):
		return nil
	case name == "&&":
		return over("bool_or", pg.MakeBoolExprNode(pg.BoolExprType_OR_EXPR, equals, 0))
	case name == "<@":
		return over("bool_and", pg.MakeBoolExprNode(pg.BoolExprType_OR_EXPR, equals, 0))
	}
	for i, equal := range equals {
		equals[i] = over("bool_or", equal)
	}
	return pg.MakeBoolExprNode(pg.BoolExprType_AND_EXPR, equals, 0)
}

// collects returns the array_agg that a tree is, apart from casts, or nil.
func collects(tree *pg.Node) *pg.FuncCall {
	tree = sqltext.Uncast(tree)
	if call := tree.GetFuncCall(); functionName(tree) == "array_agg" && call.GetOver() == nil && len(call.GetArgs()) == 1 {
		return call
	}
	return nil
}
