package advise

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// kind says what sort of index can serve a condition.
type kind int

const (
	other kind = iota
	equal
	ranged
	prefixed // LIKE 'abc%'
	similar  // any other pattern
	contains
)

var operatorKinds = map[string]kind{
	"=": equal, "<": ranged, "<=": ranged, ">": ranged, ">=": ranged,
	"~~": similar, "~~*": similar, "~": similar, "~*": similar, "%": similar,
	"@>": contains, "<@": contains, "&&": contains, "?": contains, "?|": contains, "?&": contains, "@@": contains, "@?": contains,
	"<<": contains, "<<=": contains, ">>": contains, ">>=": contains, "<->": contains,
}

// condition is a test of a scan's rows.
type condition struct {
	kind kind
	// key is the column or expression that is tested, as an index spells it. column is set for the former.
	key    string
	column *catalog.Column
	// joined is set if it is tested against another table, and optional if it is one arm of an OR.
	joined, optional bool
	// predicate is the whole test, if it has only the scan's columns and constants.
	predicate string
	constants []string
}

// uses reports whether an expression has columns of the scan, and anything else that varies.
func (s *scan) uses(tree *pg.Node) (own, foreign bool) {
	sqltext.WalkNodes(tree, func(node *pg.Node) bool {
		mine := s.column(node) != nil
		own, foreign = own || mine, foreign || !mine && node.GetColumnRef() != nil || node.GetParamRef() != nil
		return true
	})
	return own, foreign
}

// unqualified prints an expression as an index of the table spells it.
func (s *scan) unqualified(tree *pg.Node) string {
	text, _ := sqltext.DeparseExpression(sqltext.Replaced(tree, func(node *pg.Node) *pg.Node {
		if column := s.column(node); column != nil {
			return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(column.Name)}, 0)
		}
		return nil
	}))
	return text
}

// key spells an expression as an index key. It returns "" unless the expression is over the scan's columns alone.
func (s *scan) key(tree *pg.Node) (string, *catalog.Column) {
	if tree == nil {
		return "", nil
	}
	if own, foreign := s.uses(tree); !own || foreign {
		return "", nil
	}
	if sqltext.Contains(tree, isAggregate) {
		return "", nil
	}
	// A plan shows the cast from varchar to text, which an index sees through.
	if column := s.column(sqltext.Uncast(tree)); column != nil && (tree.GetColumnRef() != nil || column.Type.Name == "varchar") {
		return catalog.Quote(column.Name), column
	}
	return "(" + s.unqualified(tree) + ")", nil
}

// isAggregate knows the common ones. The server refuses an index on any other.
func isAggregate(node *pg.Node) bool {
	return slices.Contains([]string{"count", "sum", "avg", "min", "max"}, sqltext.LastName(node.GetFuncCall().GetFuncname()))
}

func (s *scan) addCondition(tree *pg.Node, optional bool) {
	own, foreign := s.uses(tree)
	if !own {
		return
	}
	if arms := split(tree, pg.BoolExprType_OR_EXPR); len(arms) > 1 {
		for _, arm := range arms {
			for _, part := range split(arm, pg.BoolExprType_AND_EXPR) {
				s.addCondition(part, true)
			}
		}
		return
	}
	c := condition{optional: optional}
	computed := sqltext.Contains(tree, func(node *pg.Node) bool {
		if constant := node.GetAConst(); constant != nil {
			text, _ := sqltext.DeparseExpression(node)
			c.constants = append(c.constants, strings.Trim(text, "'"))
		}
		return node.GetFuncCall() != nil || node.GetSqlvalueFunction() != nil
	})
	if !foreign && !computed && !optional {
		c.predicate = s.unqualified(tree)
	}
	switch e := tree.GetAExpr(); {
	case e.GetLexpr() != nil && (e.GetKind() == pg.A_Expr_Kind_AEXPR_OP || e.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY):
		s.compare(&c, e)
	case tree.GetNullTest() != nil:
		c.key, c.column = s.key(tree.GetNullTest().GetArg())
	case tree.GetColumnRef() != nil:
		c.key, c.column = s.key(tree)
	}
	if !slices.ContainsFunc(s.conditions, func(known condition) bool {
		return known.kind == c.kind && known.key == c.key && known.joined == c.joined && known.predicate == c.predicate
	}) {
		s.conditions = append(s.conditions, c)
	}
}

func (s *scan) compare(c *condition, e *pg.A_Expr) {
	operator := sqltext.LastName(e.GetName())
	for _, sides := range [][2]*pg.Node{{e.GetLexpr(), e.GetRexpr()}, {e.GetRexpr(), e.GetLexpr()}} {
		key, column := s.key(sides[0])
		own, foreign := s.uses(sides[1])
		if key == "" || own {
			continue
		}
		c.key, c.column, c.kind, c.joined = key, column, operatorKinds[operator], foreign && sqltext.HasColumn(sides[1])
		if pattern := sqltext.Uncast(sides[1]).GetAConst().GetSval().GetSval(); operator == "~~" && strings.IndexAny(pattern, "%_") > 0 {
			c.kind = prefixed
		}
		return
	}
}

// fixedByTheApplication reports whether a test is likely the same in every call: it has no constant, or a few labels that the SQL spells out.
func (c condition) fixedByTheApplication(sql string) bool {
	const mostLabels = 20
	if c.predicate == "" || len(c.constants) == 0 {
		return c.predicate != ""
	}
	if c.column == nil || c.kind != equal && c.kind != other || c.column.Stats == nil || c.column.Stats.Distinct < 0 || c.column.Stats.Distinct > mostLabels {
		return false
	}
	return !slices.ContainsFunc(c.constants, func(constant string) bool {
		return slices.ContainsFunc(strings.Split(strings.Trim(constant, "{}"), ","), func(label string) bool { return !strings.Contains(sql, "'"+label+"'") })
	})
}
