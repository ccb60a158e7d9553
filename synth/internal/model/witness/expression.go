// Package witness proposes values of a column that may pass or fail a predicate.
// They are guesses: the server decides which do.
//
// A predicate is taken apart into tests such as lower(x) LIKE 'a%'. An operator family knows how to
// change the operand, lower(x), so that it passes or fails. A lens knows how to change x so that the
// operand becomes that. Changes start from the column's own values, and so keep their look.
// To add a family or a lens, write one function and list it in families or lenses.
package witness

import (
	"cmp"
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// Expression is parsed SQL over one column.
type Expression struct {
	root  *pg.Node
	names []string
}

// Parse reads one expression, in which the column goes by any of the names.
func Parse(sql string, names ...string) (*Expression, error) {
	root, err := sqltext.ParseExpression(sql)
	if err != nil {
		return nil, err
	}
	return &Expression{root, names}, nil
}

// TakesPart reports whether an expression cuts a part out of a string or a document.
func TakesPart(sql string) (found bool) {
	if root, err := sqltext.ParseExpression(sql); err == nil {
		sqltext.WalkNodes(root, func(node *pg.Node) bool {
			name := sqltext.LastName(node.GetFuncCall().GetFuncname()) + sqltext.LastName(node.GetAExpr().GetName())
			found = found || slices.Contains([]string{"left", "right", "substr", "substring", "split_part", "->>", "#>>"}, name)
			return !found
		})
	}
	return found
}

func (e *Expression) isColumn(node *pg.Node) bool {
	fields := node.GetColumnRef().GetFields()
	return len(fields) == 1 && slices.Contains(e.names, sqltext.LastName(fields))
}

// uncast takes the casts off a node, and names them. A name ends in () if the cast has a modifier, and in [] for an array.
func uncast(node *pg.Node) (inner *pg.Node, casts []string) {
	for cast := node.GetTypeCast(); cast != nil; cast = node.GetTypeCast() {
		name := sqltext.LastName(cast.GetTypeName().GetNames())
		if len(cast.GetTypeName().GetTypmods()) > 0 {
			name += "()"
		}
		if len(cast.GetTypeName().GetArrayBounds()) > 0 {
			name += "[]"
		}
		node, casts = cast.GetArg(), append(casts, name)
	}
	return node, casts
}

// Cast reports whether the expression is the column itself, or one cast of it, to the type that it names.
func (e *Expression) Cast() (name string, ok bool) {
	inner, casts := uncast(e.root)
	if len(casts) == 1 {
		name = casts[0]
	}
	return name, len(casts) <= 1 && e.isColumn(inner)
}

// tests returns the expression's tests, and whether AND, OR, NOT and IS are all that joins them.
func tests(node *pg.Node) (found []test, pure bool) {
	if parts := logicalParts(node); parts != nil {
		pure = node.GetCaseExpr() == nil && node.GetCoalesceExpr() == nil
		for _, part := range parts {
			more, alsoPure := tests(part)
			found, pure = append(found, more...), pure && alsoPure
		}
		return found, pure
	}
	if t, ok := testOf(node); ok {
		return []test{t}, true
	}
	return nil, !sqltext.HasColumn(node)
}

// logicalParts returns the conditions that a node combines, or nil if it is not such a node.
func logicalParts(node *pg.Node) (parts []*pg.Node) {
	switch n := node.GetNode().(type) {
	case *pg.Node_BoolExpr:
		return n.BoolExpr.GetArgs()
	case *pg.Node_BooleanTest:
		return []*pg.Node{n.BooleanTest.GetArg()}
	case *pg.Node_CoalesceExpr:
		return n.CoalesceExpr.GetArgs()
	case *pg.Node_CaseExpr:
		for _, arm := range n.CaseExpr.GetArgs() {
			condition := arm.GetCaseWhen().GetExpr()
			if subject := n.CaseExpr.GetArg(); subject != nil {
				condition = pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, []*pg.Node{pg.MakeStrNode("=")}, subject, condition, 0)
			}
			parts = append(parts, condition, arm.GetCaseWhen().GetResult())
		}
		return append(parts, n.CaseExpr.GetDefresult())
	}
	return nil
}

// OnlyCompares reports whether the expression only compares the column, perhaps cast, with constants.
func (e *Expression) OnlyCompares() bool {
	return e.compares(func(operand *pg.Node) bool {
		inner, _ := uncast(operand)
		return e.isColumn(inner)
	})
}

// ComparesPeriods reports whether it only compares a moment with constants, as it is or cut down to one kind of period, such as its day.
// Its result then changes at most once between two constants.
func (e *Expression) ComparesPeriods() bool {
	var period string
	return e.compares(func(operand *pg.Node) bool {
		if e.isColumn(operand) {
			return true
		}
		inner, casts := uncast(operand)
		if args := inner.GetFuncCall().GetArgs(); sqltext.LastName(inner.GetFuncCall().GetFuncname()) == "date_trunc" && len(args) == 2 && !sqltext.HasColumn(args[0]) {
			var within []string
			inner, within = uncast(args[1])
			casts = append(casts, within...)
		}
		text, err := sqltext.DeparseExpression(operand)
		period = cmp.Or(period, text)
		return err == nil && text == period && e.isColumn(inner) && !slices.ContainsFunc(casts, func(cast string) bool { return cast != "date" && cast != "timestamptz" })
	})
}

// compares reports whether all the expression's tests compare constants with an operand that is accepted.
func (e *Expression) compares(accepted func(operand *pg.Node) bool) bool {
	found, pure := tests(e.root)
	return pure && !slices.ContainsFunc(found, func(t test) bool {
		collated := slices.ContainsFunc(t.others, func(other *pg.Node) bool { return other.GetCollateClause() != nil })
		return !accepted(t.operand) || collated || t.member || !isComparison(t.operator) && t.operator != nullTest
	})
}

// Casts names the types to which the tests cast their operands.
func (e *Expression) Casts() (names []string) {
	found, _ := tests(e.root)
	for _, t := range found {
		_, casts := uncast(t.operand)
		names = append(names, casts...)
	}
	return names
}

// Compute returns the text of an expression that has no column in it, or false if it is NULL or fails.
type Compute func(sql string) (string, bool)

// Constants returns the values with which the column is compared, directly or through
// a function such as lower or date_trunc, whose results are values of the same kind.
func (e *Expression) Constants(compute Compute) (texts []string) {
	found, _ := tests(e.root)
	for _, t := range found {
		if t.member || !e.resembles(t.operand) {
			continue
		}
		if isComparison(t.operator) {
			texts = append(texts, t.constants(compute)...)
		} else if t.operator == "<@" {
			for _, text := range t.constants(compute) {
				if r, ok := textform.SplitRange(text); ok {
					texts = append(texts, present([]textform.Element{r.Lower, r.Upper})...)
				}
			}
		}
	}
	return texts
}

var likeForLike = []string{"cast", "coalesce", "nullif", "lower", "upper", "btrim", "ltrim", "rtrim", "unaccent", "date_trunc", "date", "timezone", "round"}

func (e *Expression) resembles(node *pg.Node) bool {
	for !e.isColumn(node) {
		c, ok := callOf(node)
		if !ok || !slices.Contains(likeForLike, c.name) {
			return false
		}
		node = c.arguments[c.at]
	}
	return true
}

func present(elements []textform.Element) (texts []string) {
	for _, element := range elements {
		if !element.Null {
			texts = append(texts, element.Text)
		}
	}
	return texts
}

// constant returns the text of a node with no column in it.
func constant(node *pg.Node, compute Compute) (string, bool) {
	inner, casts := uncast(node)
	// A query is read in the form that the server prints.
	if value := inner.GetAConst(); value != nil && !slices.Contains(casts, "tsquery") {
		switch v := value.GetVal().(type) {
		case *pg.A_Const_Ival:
			return strconv.Itoa(int(v.Ival.GetIval())), true
		case *pg.A_Const_Fval:
			return v.Fval.GetFval(), true
		case *pg.A_Const_Sval:
			return v.Sval.GetSval(), true
		case *pg.A_Const_Boolval:
			return strconv.FormatBool(v.Boolval.GetBoolval()), true
		case nil:
			return "", false
		}
	}
	sql, err := sqltext.DeparseExpression(node)
	if err != nil || compute == nil {
		return "", false
	}
	return compute(sql)
}
