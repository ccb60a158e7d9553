package advise

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// rewrites returns statements that give the same rows as a SELECT on any data.
func rewrites(sql string, snapshot *catalog.Snapshot) (all []string) {
	original, err := sqltext.Parse(sql)
	if err != nil || len(original.GetStmts()) != 1 || original.GetStmts()[0].GetStmt().GetSelectStmt() == nil {
		return nil
	}
	r := rewriter{snapshot: snapshot}
	sqltext.WalkNodes(original, func(node *pg.Node) bool {
		if cte := node.GetCommonTableExpr(); cte != nil {
			r.hidden = append(r.hidden, cte.GetCtename())
		}
		return true
	})
	for _, rule := range []func(*pg.SelectStmt) bool{r.notInToNotExists, r.boundTruncatedTimes, orToUnion} {
		tree, changed := proto.CloneOf(original), false
		var queries []*pg.SelectStmt
		sqltext.Walk(tree, func(message proto.Message) bool {
			if query, ok := message.(*pg.SelectStmt); ok && query.GetWhereClause() != nil {
				queries = append(queries, query)
			}
			return true
		})
		for _, query := range slices.Backward(queries) {
			changed = rule(query) || changed
		}
		if text, err := sqltext.Deparse(tree.GetStmts()...); changed && err == nil {
			all = append(all, text)
		}
	}
	return all
}

type rewriter struct {
	snapshot *catalog.Snapshot
	// hidden lists the names that WITH takes from tables.
	hidden []string
}

// column returns the table's column that a node names, if that is certain. nullable is set if an outer join can make it NULL.
func (r rewriter) column(query *pg.SelectStmt, node *pg.Node) (column *catalog.Column, nullable bool) {
	if node.GetColumnRef() == nil {
		return nil, false
	}
	alias, name := sqltext.SplitName(node.GetColumnRef().GetFields())
	var search func(item *pg.Node, padded bool)
	search = func(item *pg.Node, padded bool) {
		if join := item.GetJoinExpr(); join != nil && join.GetAlias() == nil {
			kind := join.GetJointype()
			search(join.GetLarg(), padded || kind == pg.JoinType_JOIN_RIGHT || kind == pg.JoinType_JOIN_FULL)
			search(join.GetRarg(), padded || kind == pg.JoinType_JOIN_LEFT || kind == pg.JoinType_JOIN_FULL)
		} else if from := item.GetRangeVar(); from != nil && (alias == "" || alias == cmp.Or(from.GetAlias().GetAliasname(), from.GetRelname())) {
			if table := r.table(from); table != nil && table.Column(name) != nil {
				column, nullable = table.Column(name), padded
			}
		}
	}
	for _, item := range query.GetFromClause() {
		search(item, false)
	}
	return column, nullable
}

func (r rewriter) table(from *pg.RangeVar) (found *catalog.Table) {
	named := func(name catalog.Name) bool {
		return name.Name == from.GetRelname() && (from.GetSchemaname() == "" || name.Schema == from.GetSchemaname())
	}
	if slices.Contains(r.hidden, from.GetRelname()) || len(from.GetAlias().GetColnames()) > 0 ||
		slices.ContainsFunc(r.snapshot.Objects, func(o catalog.Object) bool { return named(o.Name) }) {
		return nil
	}
	for _, table := range r.snapshot.Tables {
		if named(table.Name) && found != nil {
			return nil
		} else if named(table.Name) {
			found = table
		}
	}
	return found
}

func (r rewriter) neverNull(query *pg.SelectStmt, node *pg.Node) bool {
	column, nullable := r.column(query, node)
	return column != nil && column.NotNull && !nullable
}

// fill parses an expression, and puts the nodes in the places of the columns p0, p1 and so on.
func fill(template string, nodes ...*pg.Node) *pg.Node {
	tree, _ := sqltext.ParseExpression(template)
	return sqltext.Replaced(tree, func(node *pg.Node) *pg.Node {
		if name := sqltext.LastName(node.GetColumnRef().GetFields()); len(name) == 2 && name[0] == 'p' {
			return proto.CloneOf(nodes[name[1]-'0'])
		}
		return nil
	})
}

func and(parts ...*pg.Node) *pg.Node {
	if len(parts) == 1 {
		return parts[0]
	}
	return pg.MakeBoolExprNode(pg.BoolExprType_AND_EXPR, parts, 0)
}

// replaceConjuncts puts what change returns, if anything, in the place of each part of a WHERE.
func replaceConjuncts(query *pg.SelectStmt, change func(*pg.Node) *pg.Node) (changed bool) {
	var parts []*pg.Node
	for _, part := range split(query.GetWhereClause(), pg.BoolExprType_AND_EXPR) {
		replacement := change(part)
		parts, changed = append(parts, split(cmp.Or(replacement, part), pg.BoolExprType_AND_EXPR)...), changed || replacement != nil
	}
	query.WhereClause = and(parts...)
	return changed
}

// notInToNotExists lets the planner use an anti join. The two differ only where a side can be NULL.
func (r rewriter) notInToNotExists(query *pg.SelectStmt) bool {
	return replaceConjuncts(query, func(part *pg.Node) *pg.Node {
		if part.GetBoolExpr().GetBoolop() != pg.BoolExprType_NOT_EXPR {
			return nil
		}
		link := part.GetBoolExpr().GetArgs()[0].GetSubLink()
		inner := link.GetSubselect().GetSelectStmt()
		if link.GetSubLinkType() != pg.SubLinkType_ANY_SUBLINK || len(link.GetOperName()) > 0 || len(inner.GetTargetList()) != 1 || len(inner.GetGroupClause()) > 0 ||
			!r.neverNull(query, link.GetTestexpr()) || !r.neverNull(inner, inner.GetTargetList()[0].GetResTarget().GetVal()) {
			return nil
		}
		// The subquery stays whole, so that none of its names can capture the outer column.
		test := fill("NOT EXISTS (SELECT 1 FROM (SELECT) AS excluded_rows (excluded_key) WHERE p0 = excluded_rows.excluded_key)", link.GetTestexpr())
		test.GetBoolExpr().GetArgs()[0].GetSubLink().GetSubselect().GetSelectStmt().GetFromClause()[0].GetRangeSubselect().Subquery = link.GetSubselect()
		return test
	})
}

var periods = map[string]string{"hour": "1 hour", "day": "1 day", "week": "7 days", "month": "1 month", "quarter": "3 months", "year": "1 year"}

// boundTruncatedTimes adds the range that a test of date_trunc or of a cast to date implies, which indexes and partitions can use.
func (r rewriter) boundTruncatedTimes(query *pg.SelectStmt) bool {
	return replaceConjuncts(query, func(part *pg.Node) *pg.Node {
		test := part.GetAExpr()
		if test.GetKind() != pg.A_Expr_Kind_AEXPR_OP || sqltext.LastName(test.GetName()) != "=" || test.GetLexpr() == nil {
			return nil
		}
		moment, period := truncated(test.GetLexpr())
		start := test.GetRexpr()
		if period == "" || sqltext.Uncast(start).GetAConst() == nil && sqltext.Uncast(start).GetParamRef() == nil {
			return nil
		}
		template := "p0 AND p1 >= p2::%s AND p1 < p2::%s + interval '" + period + "'"
		zoned := moment.GetFuncCall()
		if args := zoned.GetArgs(); sqltext.LastName(zoned.GetFuncname()) == "timezone" && len(args) == 2 && strings.EqualFold(args[0].GetAConst().GetSval().GetSval(), "UTC") {
			moment, template = args[1], "p0 AND p1 >= (p2::timestamp AT TIME ZONE 'UTC') AND p1 < ((p2::timestamp + interval '"+period+"') AT TIME ZONE 'UTC')"
		}
		column, _ := r.column(query, moment)
		if column == nil || column.Type.Name != "timestamptz" && (column.Type.Name != "timestamp" || zoned != nil) {
			return nil
		}
		return fill(strings.ReplaceAll(template, "%s", column.Type.Name), part, moment, start)
	})
}

// truncated splits date_trunc(unit, x), date(x) or x::date into x and the length of the unit.
func truncated(node *pg.Node) (moment *pg.Node, period string) {
	name, args := sqltext.LastName(node.GetFuncCall().GetFuncname()), node.GetFuncCall().GetArgs()
	switch {
	case name == "date_trunc" && len(args) == 2:
		return args[1], periods[strings.ToLower(args[0].GetAConst().GetSval().GetSval())]
	case name == "date" && len(args) == 1:
		return args[0], periods["day"]
	case sqltext.LastName(node.GetTypeCast().GetTypeName().GetNames()) == "date":
		return node.GetTypeCast().GetArg(), periods["day"]
	}
	return nil, ""
}
