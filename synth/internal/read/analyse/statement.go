package analyse

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// statement holds what a plan leaves out and the SQL, or a view or policy that it uses, still shows.
type statement struct {
	params   []workload.Param
	headings headings
	limited  []*pg.SelectStmt
	sublinks []sublink
	lists    [][]*pg.Node
	// distinctOn is the number of DISTINCT ON keys.
	distinctOn int
	windows    []*windowShape
}

// sublink is an IN, ANY, ALL or EXISTS.
type sublink struct {
	*pg.SubLink
	all bool
}

func readStatement(query *workload.Query, schema *schema) *statement {
	s := &statement{params: query.Params, headings: headings{schema: schema, named: map[string]derivedTable{}, scanned: map[string][]derivedTable{}}}
	read := map[string]bool{}
	for pending := []string{query.SQL}; len(pending) > 0; pending = pending[1:] {
		tree, err := sqltext.Parse(pending[0])
		if err != nil {
			continue // the counts that need it are listed as not modelled
		}
		sqltext.WalkNodes(tree, func(node *pg.Node) bool {
			s.note(node)
			if name := node.GetRangeVar().GetRelname(); name != "" && !read[name] {
				read[name] = true
				for _, object := range schema.Objects {
					if object.Kind == catalog.ViewObject && object.Name.Name == name {
						pending = append(pending, object.DDL)
					}
				}
				for _, table := range schema.byName[name] {
					for _, policy := range table.Policies {
						pending = append(pending, "SELECT "+policy.Using)
					}
				}
			}
			return true
		})
	}
	return s
}

// unnamedSubquery is what newer servers call a subquery that has no alias.
const unnamedSubquery = "unnamed_subquery"

func (s *statement) note(node *pg.Node) {
	switch node := node.GetNode().(type) {
	case *pg.Node_CommonTableExpr:
		s.headings.defineNamed(node.CommonTableExpr.GetCtename(), node.CommonTableExpr.GetAliascolnames(), node.CommonTableExpr.GetCtequery())
	case *pg.Node_RangeSubselect:
		alias := node.RangeSubselect.GetAlias()
		s.headings.define(cmp.Or(alias.GetAliasname(), unnamedSubquery), alias.GetColnames(), node.RangeSubselect.GetSubquery())
	case *pg.Node_ViewStmt:
		s.headings.defineNamed(node.ViewStmt.GetView().GetRelname(), node.ViewStmt.GetAliases(), node.ViewStmt.GetQuery())
	case *pg.Node_RangeVar:
		s.headings.defineAlias(node.RangeVar)
	case *pg.Node_InsertStmt:
		s.headings.define("*SELECT*", nil, node.InsertStmt.GetSelectStmt())
	case *pg.Node_SubLink:
		s.sublinks = append(s.sublinks, sublink{node.SubLink, node.SubLink.GetSubLinkType() == pg.SubLinkType_ALL_SUBLINK})
		if node.SubLink.GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK { // the planner makes a join of it
			s.headings.define("ANY_subquery", nil, node.SubLink.GetSubselect())
			s.headings.define(unnamedSubquery, nil, node.SubLink.GetSubselect())
		}
	case *pg.Node_SelectStmt:
		s.noteWindows(node.SelectStmt)
		if node.SelectStmt.GetLarg() != nil {
			s.headings.defineMembers(node.SelectStmt, 0)
		}
		if node.SelectStmt.GetLimitCount() != nil {
			s.limited = append(s.limited, node.SelectStmt)
		}
		if keys := node.SelectStmt.GetDistinctClause(); len(keys) > 0 && keys[0].GetNode() != nil {
			s.distinctOn = len(keys)
		}
		if rows := node.SelectStmt.GetValuesLists(); len(rows) > 0 {
			s.lists = append(s.lists, rows)
		}
	}
}

// likeness scores how well a part of the statement matches a part of the plan, by the tables that both name.
func likeness(query *pg.SelectStmt, n *plan.Node) int {
	var planned, written []string
	sqltext.WalkNodes(query, func(node *pg.Node) bool {
		if table := node.GetRangeVar(); table != nil {
			written = append(written, cmp.Or(table.GetAlias().GetAliasname(), table.GetRelname()))
		}
		return true
	})
	n.Walk(func(scan *plan.Node) {
		alias := scan.Alias
		if !slices.Contains(written, alias) {
			alias = withoutSuffix(alias)
		}
		if alias != "" {
			planned = append(planned, alias)
		}
	})
	slices.Sort(planned)
	planned = slices.Compact(planned)
	score := -len(planned) - len(written)
	for _, name := range written {
		if slices.Contains(planned, name) {
			score += 3
		}
	}
	return score
}

// limitOver returns the LIMIT that an operator applies.
func (s *statement) limitOver(n *plan.Node) (float64, bool) {
	if findsExtreme(n) {
		return 1, true
	}
	return s.number(s.limitedBy(n).GetLimitCount())
}

// findsExtreme reports whether a Limit is one that the planner made of a min or a max.
func findsExtreme(n *plan.Node) bool {
	scans := orderedInputs(n)
	return n.Type == "Limit" && n.Relationship == "InitPlan" && n.EstimatedRows == 1 && n.Rows.Mean <= 1 &&
		len(scans) > 0 && strings.Contains(scans[0].IndexCond, " IS NOT NULL)")
}

// limitedBy returns the part of the statement that a Limit most likely belongs to, or nil.
func (s *statement) limitedBy(n *plan.Node) *pg.SelectStmt {
	if len(s.limited) == 0 || findsExtreme(n) {
		return nil
	}
	return slices.MaxFunc(s.limited, func(a, b *pg.SelectStmt) int { return s.limitLikeness(a, n) - s.limitLikeness(b, n) })
}

// limitLikeness adds to likeness what tells apart limits over the same tables: their values, and the limits within them.
func (s *statement) limitLikeness(query *pg.SelectStmt, n *plan.Node) int {
	const impossible = -1000
	score, inner := likeness(query, n), 0
	if limit, known := s.number(query.GetLimitCount()); known && limit < n.Rows.Mean && query.GetLimitOption() != pg.LimitOption_LIMIT_OPTION_WITH_TIES {
		return impossible
	} else if known && (limit == n.Rows.Mean || limit == n.EstimatedRows) {
		score++
	}
	inputs(n)[0].Walk(func(below *plan.Node) {
		if below.Type == "Limit" && !findsExtreme(below) {
			inner++
		}
	})
	sqltext.WalkNodes(query, func(node *pg.Node) bool {
		if within := node.GetSelectStmt(); within.GetLimitCount() != nil && within != query {
			inner--
		}
		return true
	})
	if inner == 0 {
		score++
	}
	return score
}

// number returns the value of a whole number or a parameter.
func (s *statement) number(count *pg.Node) (float64, bool) {
	count = sqltext.Uncast(count)
	if number := int(count.GetParamRef().GetNumber()); number >= 1 && number <= len(s.params) {
		limit, err := strconv.ParseFloat(s.params[number-1].Value, 64)
		return limit, err == nil
	}
	return float64(count.GetAConst().GetIval().GetIval()), count.GetAConst().GetIval() != nil
}

// sublinksOver returns the sublinks that a subplan may stand for, the likeliest first.
func (s *statement) sublinksOver(n *plan.Node) []sublink {
	links := slices.Clone(s.sublinks)
	slices.SortStableFunc(links, func(a, b sublink) int {
		return likeness(b.GetSubselect().GetSelectStmt(), n) - likeness(a.GetSubselect().GetSelectStmt(), n)
	})
	return links
}

// test returns the comparison between the outer row and the subplan's columns, or nil.
func (l sublink) test(output []string, parse func(string) (*pg.Node, error)) *pg.Node {
	var tests []*pg.Node
	if outer := l.GetTestexpr(); outer != nil {
		operands := []*pg.Node{outer}
		if outer.GetRowExpr() != nil {
			operands = outer.GetRowExpr().GetArgs()
		}
		for i, operand := range operands {
			tests = append(tests, operator(cmp.Or(sqltext.LastName(l.GetOperName()), "="), operand, subplanColumn(i)))
		}
	} else if where := l.GetSubselect().GetSelectStmt().GetWhereClause(); where != nil {
		// A hashed EXISTS returns the inner sides of its equalities.
		for i, text := range output {
			returned, _ := parse(text) // nil has no other side
			if outer := otherSide(conjuncts(where), returned); outer != nil {
				tests = append(tests, operator("=", outer, subplanColumn(i)))
			}
		}
	}
	if len(tests) == 0 {
		return nil
	}
	return pg.MakeBoolExprNode(pg.BoolExprType_AND_EXPR, tests, 0)
}

// otherSide finds the equality that has the given output on one side, and returns its other side.
func otherSide(conds []*pg.Node, output *pg.Node) *pg.Node {
	table, column := referenceName(output.GetColumnRef())
	for _, cond := range conds {
		equality := cond.GetAExpr()
		if sqltext.LastName(equality.GetName()) != "=" || column == "" {
			continue
		}
		for _, sides := range [][2]*pg.Node{{equality.GetLexpr(), equality.GetRexpr()}, {equality.GetRexpr(), equality.GetLexpr()}} {
			alias, name := referenceName(sides[0].GetColumnRef())
			if name == column && (alias == "" || table == alias || withoutSuffix(table) == alias) {
				return sides[1]
			}
		}
	}
	return nil
}
