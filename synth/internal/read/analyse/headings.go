package analyse

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// headings finds the column names of a statement's subqueries, common table expressions and views.
type headings struct {
	schema *schema
	// named holds those that a FROM clause can refer to.
	named map[string]derivedTable
	// scanned holds them all by the name that a plan gives them. Several may share one.
	scanned map[string][]derivedTable
	// withoutAs names each column by its value, as a plan does.
	withoutAs bool
}

type derivedTable struct {
	given []*pg.Node
	query *pg.Node
}

func (h headings) define(name string, given []*pg.Node, query *pg.Node) {
	h.scanned[name] = append(h.scanned[name], derivedTable{given, query})
}

func (h headings) defineNamed(name string, given []*pg.Node, query *pg.Node) {
	h.named[name] = derivedTable{given, query}
	h.define(name, given, query)
}

// defineAlias lets a view or a common table expression go by another name.
func (h headings) defineAlias(relation *pg.RangeVar) {
	all := pg.MakeResTargetNodeWithVal(pg.MakeColumnRefNode([]*pg.Node{pg.MakeAStarNode()}, 0), 0)
	query := &pg.SelectStmt{TargetList: []*pg.Node{all}, FromClause: []*pg.Node{{Node: &pg.Node_RangeVar{RangeVar: relation}}}}
	if len(h.schema.byName[relation.GetRelname()]) == 0 || h.named[relation.GetRelname()].query != nil {
		h.define(relation.GetAlias().GetAliasname(), nil, &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: query}})
	}
}

// defineMembers numbers the queries of a set operation after so many, and returns the last number.
func (h headings) defineMembers(query *pg.SelectStmt, before int) int {
	if query.GetLarg() != nil {
		return h.defineMembers(query.GetRarg(), h.defineMembers(query.GetLarg(), before))
	}
	h.define("*SELECT* "+strconv.Itoa(before+1), nil, &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: query}})
	return before + 1
}

// of returns a derived table's column names, as far as their positions are known.
// Of several with that name it takes the one that has the column and is most like the plan's outputs.
func (h headings) of(name, column string, outputs []string) (best []string) {
	if h.scanned[name] == nil {
		name = withoutSuffix(name)
	}
	most := math.MinInt
	for _, table := range h.scanned[name] {
		names, _ := h.selected(table, []string{name})
		unnamed, _ := headings{schema: h.schema, named: h.named, withoutAs: true}.selected(derivedTable{query: table.query}, []string{name})
		score := -max(len(names)-len(outputs), len(outputs)-len(names))
		for i := range min(len(unnamed), len(outputs)) {
			if unnamed[i] == outputs[i] {
				score += 2
			}
		}
		if names = numbered(names); score > most && slices.Contains(names, column) {
			best, most = names, score
		}
	}
	return best
}

// numbered keeps equal names apart as EXPLAIN does.
func numbered(names []string) []string {
	taken := map[string]bool{}
	for i, name := range names {
		for number := 1; taken[names[i]]; number++ {
			names[i] = name + "_" + strconv.Itoa(number)
		}
		taken[names[i]] = true
	}
	return names
}

// defaultName is what PostgreSQL calls a column that has no AS. A weak name gives way to that of a cast or a CASE around it.
func defaultName(value *pg.Node) (name string, weak bool) {
	unless := func(inner *pg.Node, own string) (string, bool) {
		if name, weak := defaultName(inner); !weak {
			return name, false
		}
		return own, true
	}
	switch node := value.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return sqltext.LastName(node.ColumnRef.GetFields()), false
	case *pg.Node_FuncCall:
		return functionName(value), false
	case *pg.Node_TypeCast:
		return unless(node.TypeCast.GetArg(), sqltext.LastName(node.TypeCast.GetTypeName().GetNames()))
	case *pg.Node_CaseExpr:
		return unless(node.CaseExpr.GetDefresult(), "case")
	case *pg.Node_CoalesceExpr:
		return "coalesce", false
	case *pg.Node_MinMaxExpr:
		return strings.ToLower(strings.TrimPrefix(node.MinMaxExpr.GetOp().String(), "IS_")), false
	case *pg.Node_AExpr:
		if node.AExpr.GetKind() == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif", false
		}
	case *pg.Node_SubLink:
		if targets := node.SubLink.GetSubselect().GetSelectStmt().GetTargetList(); node.SubLink.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK && len(targets) > 0 {
			name, _ := defaultName(targets[0].GetResTarget().GetVal())
			return cmp.Or(targets[0].GetResTarget().GetName(), name), false
		} else if node.SubLink.GetSubLinkType() == pg.SubLinkType_EXISTS_SUBLINK {
			return "exists", false
		}
	}
	return "?column?", true
}

// selected is not whole if it ends at a * whose columns are unknown. open names the tables that are being read.
func (h headings) selected(table derivedTable, open []string) (names []string, whole bool) {
	query := table.query.GetSelectStmt()
	for query.GetLarg() != nil {
		query = query.GetLarg()
	}
	whole = len(query.GetTargetList()) > 0
	for _, target := range query.GetTargetList() {
		value := target.GetResTarget().GetVal()
		qualifier, name := referenceName(value.GetColumnRef())
		if value.GetColumnRef() == nil || name != "" {
			if name = target.GetResTarget().GetName(); name == "" || h.withoutAs {
				name, _ = defaultName(value)
			}
			names = append(names, name)
			continue
		}
		var all []string
		all, whole = h.star(query.GetFromClause(), qualifier, open)
		if names = append(names, all...); !whole || len(names) > maxColumns {
			return renamed(names, table.given), false
		}
	}
	return renamed(names, table.given), whole
}

// maxColumns is PostgreSQL's limit for a select list.
const maxColumns = 1664

// star returns the columns of the items of a FROM clause, or of the one that qualifier names.
func (h headings) star(from []*pg.Node, qualifier string, open []string) (names []string, whole bool) {
	for _, item := range from {
		var own []string
		table, subquery := item.GetRangeVar(), item.GetRangeSubselect()
		alias := cmp.Or(table.GetAlias(), subquery.GetAlias(), item.GetRangeFunction().GetAlias())
		switch join := item.GetJoinExpr(); {
		case join != nil && join.GetAlias() == nil && (qualifier != "" || !join.GetIsNatural() && len(join.GetUsingClause()) == 0):
			own, whole = h.star([]*pg.Node{join.GetLarg(), join.GetRarg()}, qualifier, open)
		case qualifier != "" && qualifier != cmp.Or(alias.GetAliasname(), table.GetRelname(), join.GetAlias().GetAliasname(), qualifier):
			continue
		case subquery != nil:
			own, whole = h.selected(derivedTable{query: subquery.GetSubquery()}, open)
		default:
			own, whole = h.columnsOf(table, open)
		}
		if names = append(names, renamed(own, alias.GetColnames())...); !whole {
			return names, false
		}
	}
	return names, true
}

func (h headings) columnsOf(relation *pg.RangeVar, open []string) (names []string, whole bool) {
	name := relation.GetRelname()
	if table, ok := h.named[name]; ok && !slices.Contains(open, name) {
		return h.selected(table, append(slices.Clip(open), name))
	}
	for _, table := range h.schema.byName[name] {
		if cmp.Or(relation.GetSchemaname(), table.Name.Schema) != table.Name.Schema {
			continue
		}
		if whole {
			return nil, false // the search path decides
		}
		for _, column := range table.Columns {
			names = append(names, column.Name)
		}
		whole = true
	}
	return names, whole
}

func renamed(names []string, given []*pg.Node) []string {
	for i, name := range given {
		if i == len(names) {
			names = append(names, "")
		}
		names[i] = name.GetString_().GetSval()
	}
	return names
}
