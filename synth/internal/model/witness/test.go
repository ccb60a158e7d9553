package witness

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// test is a condition in the form: operand operator constant.
type test struct {
	operand  *pg.Node
	operator string
	// others holds the constants, of which one must match. With listed set, each is an array of them.
	others []*pg.Node
	listed bool
	// member is set when the operand is an array, and the test is on any of its elements.
	member  bool
	negated bool
}

// The operators that SQL writes in words.
const (
	nullTest = "is null"
	between  = "between"
)

// commuted gives the operator that means the same with its sides exchanged.
var commuted = map[string]string{
	"<": ">", "<=": ">=", ">": "<", ">=": "<=", "@>": "<@", "<@": "@>", "<<": ">>", ">>": "<<", "<<=": ">>=", ">>=": "<<=",
	"<%": "%>", "%>": "<%", "<<%": "%>>", "%>>": "<<%",
}

// negations gives the operator that an operator denies.
var negations = map[string]string{"<>": "=", "!~~": "~~", "!~~*": "~~*", "!~": "~", "!~*": "~*"}

// functionOperators gives the operator that a function stands for.
var functionOperators = map[string]string{
	"starts_with": "^@", "regexp_like": "~", "texticlike": "~~*", "jsonb_exists": "?", "jsonb_exists_any": "?|", "jsonb_exists_all": "?&",
	"jsonb_contains": "@>", "jsonb_path_exists": "@?", "jsonb_path_match": "@?",
}

func testOf(node *pg.Node) (t test, ok bool) {
	if !sqltext.HasColumn(node) {
		return t, false
	}
	if null := node.GetNullTest(); null != nil {
		return test{operand: null.GetArg(), operator: nullTest, negated: null.GetNulltesttype() == pg.NullTestType_IS_NOT_NULL}, true
	}
	var left, right *pg.Node
	expression := node.GetAExpr()
	if function := node.GetFuncCall(); len(function.GetArgs()) >= 2 && functionOperators[sqltext.LastName(function.GetFuncname())] != "" {
		t.operator, left, right = functionOperators[sqltext.LastName(function.GetFuncname())], function.GetArgs()[0], function.GetArgs()[1]
	} else if expression != nil {
		t.operator, left, right = sqltext.LastName(expression.GetName()), expression.GetLexpr(), expression.GetRexpr()
	} else {
		// A boolean that stands alone.
		return test{operand: node, operator: "=", others: []*pg.Node{pg.MakeAConstStrNode("true", 0)}}, true
	}
	switch expression.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		t.member = sqltext.HasColumn(right)
		t.listed = !t.member
	case pg.A_Expr_Kind_AEXPR_DISTINCT:
		t.negated = true
	case pg.A_Expr_Kind_AEXPR_BETWEEN, pg.A_Expr_Kind_AEXPR_BETWEEN_SYM:
		t.operator = between
	case pg.A_Expr_Kind_AEXPR_NOT_BETWEEN, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM:
		t.operator, t.negated = between, true
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		return t, false
	}
	if !sqltext.HasColumn(left) {
		if left, right = right, left; commuted[t.operator] != "" {
			t.operator = commuted[t.operator]
		}
	}
	if denied, ok := negations[t.operator]; ok {
		t.operator, t.negated = denied, !t.negated
	}
	t.operand, t.others = left, []*pg.Node{right}
	if inner, _ := uncast(right); t.listed && inner.GetAArrayExpr() != nil {
		t.others, t.listed = inner.GetAArrayExpr().GetElements(), false
	} else if right.GetList() != nil {
		t.others = right.GetList().GetItems()
	}
	return t, right != nil && left.GetList() == nil && !slices.ContainsFunc(t.others, sqltext.HasColumn)
}

func (t test) constants(compute Compute) (texts []string) {
	for _, other := range t.others {
		if text, ok := constant(other, compute); ok && t.listed {
			elements, _ := textform.SplitArray(text)
			texts = append(texts, present(elements)...)
		} else if ok {
			texts = append(texts, text)
		}
	}
	return texts
}

// call is a function, an operator or a cast that has the column in one of its arguments.
type call struct {
	name      string
	arguments []*pg.Node
	at        int    // the first argument with the column in it
	cast      string // the type, for the name "cast"
}

func callOf(node *pg.Node) (c call, ok bool) {
	switch n := node.GetNode().(type) {
	case *pg.Node_TypeCast:
		_, casts := uncast(node)
		c = call{name: "cast", arguments: []*pg.Node{n.TypeCast.GetArg()}, cast: casts[0]}
	case *pg.Node_CollateClause:
		c = call{name: "cast", arguments: []*pg.Node{n.CollateClause.GetArg()}}
	case *pg.Node_FuncCall:
		c = call{name: sqltext.LastName(n.FuncCall.GetFuncname()), arguments: n.FuncCall.GetArgs()}
	case *pg.Node_CoalesceExpr:
		c = call{name: "coalesce", arguments: n.CoalesceExpr.GetArgs()}
	case *pg.Node_MinMaxExpr:
		c = call{name: "coalesce", arguments: n.MinMaxExpr.GetArgs()}
	case *pg.Node_AExpr:
		c = call{name: sqltext.LastName(n.AExpr.GetName()), arguments: []*pg.Node{n.AExpr.GetLexpr(), n.AExpr.GetRexpr()}}
		if n.AExpr.GetKind() == pg.A_Expr_Kind_AEXPR_NULLIF {
			c.name = "nullif"
		}
	case *pg.Node_AIndirection:
		c = call{name: "subscript", arguments: []*pg.Node{n.AIndirection.GetArg()}}
		for _, index := range n.AIndirection.GetIndirection() {
			c.arguments = append(c.arguments, index.GetAIndices().GetUidx())
		}
	}
	c.at = slices.IndexFunc(c.arguments, sqltext.HasColumn)
	return c, c.at >= 0
}
