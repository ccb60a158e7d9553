package analyse

import (
	"cmp"
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// headings finds the column names of a statement's subqueries, common table expressions and views.
type headings struct {
	schema  *schema
	derived map[string]derivedTable
	// members holds the queries of set operations, by the alias that a plan gives them. Several may share one.
	members map[string][]derivedTable
}

type derivedTable struct {
	given []*pg.Node
	query *pg.Node
}

func (h headings) define(name string, given []*pg.Node, query *pg.Node) {
	h.derived[name] = derivedTable{given, query}
}

// defineMembers numbers the queries of a set operation after so many, and returns the last number.
func (h headings) defineMembers(query *pg.SelectStmt, before int) int {
	if query.GetLarg() != nil {
		return h.defineMembers(query.GetRarg(), h.defineMembers(query.GetLarg(), before))
	}
	alias := "*SELECT* " + strconv.Itoa(before+1)
	h.members[alias] = append(h.members[alias], derivedTable{query: &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: query}}})
	return before + 1
}

// of returns a derived table's column names, as far as their positions are known.
func (h headings) of(name string) []string {
	if _, ok := h.derived[name]; !ok {
		name = withoutSuffix(name)
	}
	names, _ := h.selected(h.derived[name], []string{name})
	return names
}

// position returns where a derived table with so many outputs has a column, or -1.
func (h headings) position(name, column string, outputs int) int {
	at := -1
	for _, member := range h.members[withoutSuffix(name)] {
		names, _ := h.selected(member, nil)
		if found := slices.Index(names, column); found >= 0 && (at < 0 || len(names) == outputs) {
			at = found
		}
	}
	return max(at, slices.Index(h.of(name), column))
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
			names = append(names, cmp.Or(target.GetResTarget().GetName(), name, functionName(value)))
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
			own, whole = h.named(table, open)
		}
		if names = append(names, renamed(own, alias.GetColnames())...); !whole {
			return names, false
		}
	}
	return names, true
}

func (h headings) named(relation *pg.RangeVar, open []string) (names []string, whole bool) {
	name := relation.GetRelname()
	if table, ok := h.derived[name]; ok && !slices.Contains(open, name) {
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
