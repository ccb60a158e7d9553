package analyse

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// unit is as much of a value's type as its arithmetic depends on. A plan prints every implicit cast, so little has to be inferred.
type unit int

const (
	unknownUnit unit = iota
	wholeNumber
	wholeDay
	instant
	timeBetween // an interval of days and no months
)

var units = map[string]unit{
	"int2": wholeNumber, "int4": wholeNumber, "int8": wholeNumber, "date": wholeDay, "timestamp": instant, "timestamptz": instant,
}

func (a *analyser) unitOf(tree *pg.Node, b branch) unit {
	switch {
	case tree.GetAConst().GetIval() != nil, functionName(tree) == "count":
		return wholeNumber
	case tree.GetTypeCast() != nil:
		return units[sqltext.LastName(tree.GetTypeCast().GetTypeName().GetNames())]
	case tree.GetCoalesceExpr() != nil:
		return a.unitOf(tree.GetCoalesceExpr().GetArgs()[0], b)
	case tree.GetAExpr().GetLexpr() != nil:
		return a.unitOfOperator(tree.GetAExpr(), b)
	case tree.GetColumnRef() != nil:
		if _, e, err := b.find(referenceName(tree.GetColumnRef())); err == nil && e.Plain() {
			return units[a.schema.base(e.Source.Table.Column(e.Column)).Name.Name]
		}
	}
	return unknownUnit
}

func (a *analyser) unitOfOperator(node *pg.A_Expr, b branch) unit {
	left := a.unitOf(node.GetLexpr(), b)
	if node.GetKind() == pg.A_Expr_Kind_AEXPR_NULLIF {
		return left
	}
	switch name, right := sqltext.LastName(node.GetName()), a.unitOf(node.GetRexpr(), b); {
	case left == wholeNumber && right == wholeNumber, name == "-" && left == wholeDay && right == wholeDay:
		return wholeNumber
	case name == "-" && right == instant:
		return timeBetween
	}
	return unknownUnit
}
