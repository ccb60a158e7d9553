package redact

import (
	"context"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// fold replaces each constant expression of a statement, such as date '2024-01-01' + 7, by the
// one constant that a plan shows for it. A custom plan also folds the given parameters into it.
func (r *redactor) fold(ctx context.Context, node *pg.Node, params []workload.Param) error {
	if c := literals.ConstantOf(node); c != nil && (len(c.Type.GetTypmods()) == 0 || c.Param > 0) {
		return nil
	}
	if isComputation(node) && !sqltext.Contains(node, func(n *pg.Node) bool { return !isFoldable(n, params) }) {
		folded, err := r.folded(ctx, node, params)
		if err != nil {
			return err
		}
		if folded != nil {
			node.Node = folded.GetNode()
			return nil
		}
	}
	for _, child := range sqltext.Children(node) {
		if err := r.fold(ctx, child, params); err != nil {
			return err
		}
	}
	return nil
}

func isComputation(node *pg.Node) bool {
	return node.GetTypeCast() != nil || node.GetAExpr() != nil || node.GetFuncCall() != nil || node.GetAArrayExpr() != nil ||
		node.GetCoalesceExpr() != nil || node.GetMinMaxExpr() != nil
}

func isFoldable(node *pg.Node, params []workload.Param) bool {
	if n := int(node.GetParamRef().GetNumber()); n > 0 {
		return n <= len(params) && !params[n-1].Unknown
	}
	return isComputation(node) || node.GetAConst() != nil || node.GetString_() != nil || node.GetInteger() != nil ||
		node.GetNamedArgExpr() != nil || node.GetList() != nil
}

// folded returns the constant to which the planner folds an expression, or nil if it does not.
func (r *redactor) folded(ctx context.Context, node *pg.Node, params []workload.Param) (*pg.Node, error) {
	sql, err := sqltext.DeparseExpression(sqltext.Replaced(node, func(n *pg.Node) *pg.Node {
		if number := n.GetParamRef().GetNumber(); number > 0 {
			return boundValue(params[number-1])
		}
		return nil
	}))
	if err != nil {
		return nil, nil // its parts are tried next
	}
	text, err := r.db.Fold(ctx, sql)
	if text == "" {
		return nil, err
	}
	if parsed, err := literals.ReadExpression(text, false); err == nil && sqltext.Uncast(parsed.Tree).GetAConst() != nil {
		return parsed.Tree, nil
	}
	return nil, nil
}

func boundValue(param workload.Param) *pg.Node {
	constant := pg.MakeAConstStrNode(param.Value, 0)
	if param.Null {
		constant = &pg.Node{Node: &pg.Node_AConst{AConst: &pg.A_Const{Isnull: true}}}
	}
	return sqltext.Cast(constant, sqltext.ParseType(param.Type))
}
