package analyse

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// combine lowers an expression whose parts come from several columns or from subqueries.
func (a *analyser) combine(tree *pg.Node, b branch) (*view.Expr, error) {
	if usesSubplan(tree) {
		return a.subplanValue(tree, b)
	}
	switch node := tree.GetNode().(type) {
	case *pg.Node_BoolExpr:
		return a.combineLogic(node.BoolExpr, b)
	case *pg.Node_AExpr:
		return a.combineOperator(tree, node.AExpr, b)
	case *pg.Node_NullTest:
		e, err := a.apply(view.IsNull, b, node.NullTest.GetArg())
		return negatedIf(node.NullTest.GetNulltesttype() == pg.NullTestType_IS_NOT_NULL, e), err
	case *pg.Node_BooleanTest:
		return a.combineTruthTest(node.BooleanTest, b)
	case *pg.Node_CoalesceExpr:
		return a.apply(view.Coalesce, b, node.CoalesceExpr.GetArgs()...)
	case *pg.Node_MinMaxExpr:
		if node.MinMaxExpr.GetOp() == pg.MinMaxOp_IS_LEAST {
			return a.applyToNumbers(view.Least, b, node.MinMaxExpr.GetArgs()...)
		}
		return a.applyToNumbers(view.Greatest, b, node.MinMaxExpr.GetArgs()...)
	case *pg.Node_CaseExpr:
		return a.combineCase(node.CaseExpr, b)
	case *pg.Node_TypeCast:
		return a.combineCast(node.TypeCast, b)
	case *pg.Node_FuncCall:
		return a.combineFunction(tree, b)
	}
	return nil, errors.New("this kind of expression over several columns is not modelled")
}

func (a *analyser) combineCast(cast *pg.TypeCast, b branch) (*view.Expr, error) {
	e, err := a.lower(cast.GetArg(), b)
	if err != nil {
		return nil, err
	}
	switch unit := units[sqltext.LastName(cast.GetTypeName().GetNames())]; {
	case unit == wholeDay:
		return view.Apply(view.Floor, e), nil
	case unit == wholeNumber && a.unitOf(cast.GetArg(), b) != wholeNumber && a.requireNumbers(e) == nil:
		return rounded(e), nil
	}
	return e, nil
}

func (a *analyser) apply(op view.Op, b branch, trees ...*pg.Node) (*view.Expr, error) {
	args, err := a.lowerAll(trees, b)
	return view.Apply(op, args...), err
}

func (a *analyser) applyToNumbers(op view.Op, b branch, trees ...*pg.Node) (*view.Expr, error) {
	e, err := a.apply(op, b, trees...)
	if err != nil {
		return nil, err
	}
	if err = a.requireNumbers(e.Args...); err != nil && (op == view.Less || op == view.LessEqual) && a.shareRanks(e.Args[0], e.Args[1]) {
		x, _ := codeOf(e.Args[0])
		y, _ := codeOf(e.Args[1])
		return view.Apply(op, x, y), nil
	}
	return e, err
}

// shareRanks reports whether two values are one column's in two rows, so that their ranks compare as they do.
func (a *analyser) shareRanks(x, y *view.Expr) bool {
	return x.Plain() && y.Plain() && x.Source.Table == y.Source.Table && x.Column == y.Column &&
		!slices.ContainsFunc(x.Source.Table.Constraints, func(key catalog.Constraint) bool {
			parent := a.schema.table(key.References) // each partition ranks its own values
			return parent != nil && !parent.HoldsRows() && slices.Contains(key.Columns, x.Column)
		})
}

func negatedIf(negate bool, e *view.Expr) *view.Expr {
	if negate {
		return view.Apply(view.Not, e)
	}
	return e
}

func (a *analyser) combineLogic(node *pg.BoolExpr, b branch) (*view.Expr, error) {
	e := view.Apply(map[pg.BoolExprType]view.Op{pg.BoolExprType_AND_EXPR: view.And, pg.BoolExprType_OR_EXPR: view.Or, pg.BoolExprType_NOT_EXPR: view.Not}[node.GetBoolop()])
	for _, arg := range node.GetArgs() {
		cond, err := a.lowerCondition(arg, b)
		if err != nil {
			return nil, err
		}
		e.Args = append(e.Args, cond)
	}
	return e, nil
}

func (a *analyser) combineTruthTest(node *pg.BooleanTest, b branch) (*view.Expr, error) {
	arg, err := a.lowerCondition(node.GetArg(), b)
	if err != nil {
		return nil, err
	}
	test := node.GetBooltesttype().String()
	e := view.Apply(view.Coalesce, negatedIf(strings.HasSuffix(test, "FALSE"), arg), view.Num(0))
	if strings.HasSuffix(test, "UNKNOWN") {
		e = view.Apply(view.IsNull, arg)
	}
	return negatedIf(strings.HasPrefix(test, "IS_NOT"), e), nil
}

func (a *analyser) combineCase(node *pg.CaseExpr, b branch) (*view.Expr, error) {
	var trees []*pg.Node
	for _, arm := range node.GetArgs() {
		test := arm.GetCaseWhen().GetExpr()
		if node.GetArg() != nil {
			test = operator("=", node.GetArg(), test)
		}
		trees = append(trees, test, arm.GetCaseWhen().GetResult())
	}
	if node.GetDefresult() != nil {
		return a.apply(view.Case, b, append(trees, node.GetDefresult())...)
	}
	e, err := a.apply(view.Case, b, trees...)
	e.Args = append(e.Args, view.Num(math.NaN()))
	return e, err
}

func (a *analyser) combineOperator(tree *pg.Node, node *pg.A_Expr, b branch) (*view.Expr, error) {
	name, left, right := sqltext.LastName(node.GetName()), node.GetLexpr(), node.GetRexpr()
	switch node.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP:
	case pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		equal, err := a.apply(view.Equal, b, left, right)
		if err != nil {
			return nil, err
		}
		bothNull := view.Apply(view.And, view.Apply(view.IsNull, equal.Args[0]), view.Apply(view.IsNull, equal.Args[1]))
		return negatedIf(node.GetKind() == pg.A_Expr_Kind_AEXPR_DISTINCT, view.Apply(view.Coalesce, equal, bothNull)), nil
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		equal, err := a.apply(view.Equal, b, left, right)
		if err != nil {
			return nil, err
		}
		return view.Apply(view.Case, equal, view.Num(math.NaN()), equal.Args[0]), nil
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		return a.combineList(node, b)
	default:
		return nil, fmt.Errorf("the operator %s over several columns is not modelled", name)
	}
	if left == nil && name == "-" {
		left = pg.MakeAConstIntNode(0, 0)
	}
	if len(left.GetRowExpr().GetArgs()) > 0 && len(left.GetRowExpr().GetArgs()) == len(right.GetRowExpr().GetArgs()) {
		return a.lower(compareRows(name, left.GetRowExpr().GetArgs(), right.GetRowExpr().GetArgs()), b)
	}
	switch {
	case left == nil:
	case name == "=" || name == "<>":
		e, err := a.apply(view.Equal, b, left, right)
		return negatedIf(name == "<>", e), err
	case name == ">" || name == ">=":
		return a.applyToNumbers(view.Op("<"+name[1:]), b, right, left)
	case name == "/" && a.unitOf(tree, b) == wholeNumber:
		quotient, err := a.apply(view.Divide, b, left, right)
		return truncated(quotient), err
	case name == "%":
		quotient, err := a.applyToNumbers(view.Divide, b, left, right)
		if err != nil {
			return nil, err
		}
		return view.Apply(view.Subtract, quotient.Args[0], view.Apply(view.Multiply, truncated(quotient), quotient.Args[1])), nil
	case slices.Contains([]string{"<", "<=", "+", "-", "*", "/"}, name):
		return a.applyToNumbers(view.Op(name), b, left, right)
	case name == "&&" || name == "@>" || name == "<@":
		return a.combineRanges(name, left, right, b)
	case name == "@@" && len(soughtWords(right)) > 1: // each may be in another column
		var searches []*pg.Node
		for _, word := range soughtWords(right) {
			search := proto.CloneOf(tree)
			search.GetAExpr().GetRexpr().GetTypeCast().Arg = pg.MakeAConstStrNode(strings.TrimPrefix(word, "!"), 0)
			if strings.HasPrefix(word, "!") {
				search = pg.MakeBoolExprNode(pg.BoolExprType_NOT_EXPR, []*pg.Node{search}, 0)
			}
			searches = append(searches, search)
		}
		return a.apply(view.And, b, searches...)
	case slices.Contains([]string{"~~", "~~*", "~", "~*", "@@"}, name):
		return a.combineSearch(tree, b)
	}
	return nil, fmt.Errorf("the operator %s over several columns is not modelled", name)
}

// compareRows spells out a row comparison: (a, b) < (x, y) is a < x OR (a = x AND b < y).
func compareRows(name string, left, right []*pg.Node) *pg.Node {
	if len(left) == 1 {
		return operator(name, left[0], right[0])
	}
	rest := compareRows(name, left[1:], right[1:])
	tie := pg.MakeBoolExprNode(pg.BoolExprType_AND_EXPR, []*pg.Node{operator("=", left[0], right[0]), rest}, 0)
	if name == "=" {
		return tie
	}
	return pg.MakeBoolExprNode(pg.BoolExprType_OR_EXPR, []*pg.Node{operator(strings.TrimSuffix(name, "="), left[0], right[0]), tie}, 0)
}

// combineList spells out x op ANY (list) and x op ALL (list).
func (a *analyser) combineList(node *pg.A_Expr, b branch) (*view.Expr, error) {
	elements := arrayElements(node.GetRexpr())
	if len(elements) == 0 {
		return a.combineMembership(node, b)
	}
	var tests []*pg.Node
	for _, element := range elements {
		tests = append(tests, operator(sqltext.LastName(node.GetName()), node.GetLexpr(), element))
	}
	if node.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ALL {
		return a.apply(view.And, b, tests...)
	}
	return a.apply(view.Or, b, tests...)
}

// combineMembership models x = ANY (array column), and its opposite, x <> ALL.
func (a *analyser) combineMembership(node *pg.A_Expr, b branch) (*view.Expr, error) {
	name, all := sqltext.LastName(node.GetName()), node.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ALL
	if all && name != "<>" || !all && name != "=" {
		return nil, fmt.Errorf("the operator %s on the elements of an array column or of a long list is not modelled", name)
	}
	if n := a.arraySubquery(node.GetRexpr()); n != nil {
		return a.matches(n, operator(name, node.GetLexpr(), subplanColumn(0)), all, b)
	}
	value, err := a.lower(node.GetLexpr(), b)
	if err != nil {
		return nil, err
	}
	elements, err := a.columnElements(node.GetRexpr(), b)
	if err != nil {
		return nil, err
	}
	found := view.Apply(view.Or)
	for _, element := range elements {
		found.Args = append(found.Args, view.Apply(view.Equal, value, element))
	}
	// Positions past the array's end are NULL, and must not make the result so.
	return negatedIf(all, view.Apply(view.Coalesce, found, view.Num(0))), nil
}

// soughtWords splits a constant tsquery that asks for all of some words or phrases.
func soughtWords(query *pg.Node) []string {
	text := stringConstant(query.GetTypeCast().GetArg())
	if sqltext.LastName(query.GetTypeCast().GetTypeName().GetNames()) != "tsquery" || strings.ContainsAny(text, "|(") {
		return nil
	}
	return strings.Split(text, " & ")
}

// combineSearch treats a search in concatenated text columns as a search in each of them.
func (a *analyser) combineSearch(tree *pg.Node, b branch) (*view.Expr, error) {
	var columns []*view.Expr
	empty := &view.Expr{Op: view.Const, SQL: "''::text"}
	pattern, err := a.fold(tree.GetAExpr().GetRexpr(), b, nil)
	if err == nil {
		_, err = a.fold(tree, b, func(e *view.Expr) *view.Expr {
			if e.Op != view.Leaf {
				return e
			}
			columns = append(columns, e)
			return empty
		})
	}
	if err != nil {
		return nil, err
	}
	either := view.Apply(view.Or)
	for _, kept := range columns {
		leaf, err := a.fold(tree, b, func(e *view.Expr) *view.Expr {
			if e.Op == view.Leaf && (e.Source != kept.Source || e.Column != kept.Column) {
				return empty
			}
			return e
		})
		if err != nil || leaf == nil || !a.schema.textual(kept.Source.Table.Column(kept.Column)) {
			break
		}
		either.Args = append(either.Args, a.throughLookup(leaf))
	}
	if pattern == nil || pattern.Op != view.Const || len(columns) == 0 || len(either.Args) < len(columns) {
		return nil, errors.New("a pattern that comes from a column or a subquery is not modelled")
	}
	return either, nil
}
