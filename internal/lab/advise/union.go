package advise

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

const maxArms = 4

// orToUnion gives each arm of an OR a query of its own. A row goes to the first arm that it passes, so none is doubled.
func orToUnion(query *pg.SelectStmt) bool {
	parts := split(query.GetWhereClause(), pg.BoolExprType_AND_EXPR)
	at := slices.IndexFunc(parts, func(part *pg.Node) bool {
		arms := len(split(part, pg.BoolExprType_OR_EXPR))
		return arms > 1 && arms <= maxArms
	})
	// A function may be volatile, and would be called more often.
	calls := sqltext.Contains(query.GetWhereClause(), func(node *pg.Node) bool {
		return node.GetFuncCall() != nil && !slices.Contains([]string{"lower", "upper", "now"}, sqltext.LastName(node.GetFuncCall().GetFuncname()))
	})
	if at < 0 || calls || len(query.GetLockingClause()) > 0 {
		return false
	}
	union := func(arm *pg.SelectStmt, distinct bool) (all *pg.SelectStmt) {
		rest := slices.Delete(slices.Clone(parts), at, at+1)
		for _, test := range split(parts[at], pg.BoolExprType_OR_EXPR) {
			next := proto.CloneOf(arm)
			if next.WhereClause = proto.CloneOf(and(append(slices.Clone(rest), test)...)); !distinct {
				rest = append(rest, fill("p0 IS NOT TRUE", test))
			}
			if all == nil {
				all = next
			} else {
				all = &pg.SelectStmt{Op: pg.SetOperation_SETOP_UNION, All: !distinct, Larg: all, Rarg: next}
			}
		}
		return all
	}
	arm := &pg.SelectStmt{FromClause: query.GetFromClause(), TargetList: query.GetTargetList(), Op: pg.SetOperation_SETOP_NONE}
	if order, ok := orderByPosition(query); ok && rowByRow(query) {
		all := union(arm, len(query.GetDistinctClause()) > 0)
		query.Op, query.All, query.Larg, query.Rarg, query.SortClause = all.GetOp(), all.GetAll(), all.GetLarg(), all.GetRarg(), order
		query.FromClause, query.TargetList, query.WhereClause, query.DistinctClause = nil, nil, nil, nil
		return true
	}
	if len(query.GetFromClause()) != 1 || query.GetFromClause()[0].GetRangeVar() == nil {
		return false
	}
	table := query.GetFromClause()[0].GetRangeVar()
	arm.TargetList = []*pg.Node{pg.MakeResTargetNodeWithVal(pg.MakeColumnRefNode([]*pg.Node{pg.MakeAStarNode()}, 0), 0)}
	query.WhereClause, query.FromClause = nil, []*pg.Node{{Node: &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{
		Subquery: &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: union(arm, false)}},
		Alias:    &pg.Alias{Aliasname: cmp.Or(table.GetAlias().GetAliasname(), table.GetRelname())},
	}}}}
	return true
}

// rowByRow reports whether each row of the result comes from one row of the join. Any function may be an aggregate.
func rowByRow(query *pg.SelectStmt) bool {
	on := query.GetDistinctClause()
	return len(query.GetGroupClause()) == 0 && query.GetHavingClause() == nil && query.GetIntoClause() == nil && (len(on) == 0 || on[0].GetNode() == nil) &&
		!slices.ContainsFunc(query.GetTargetList(), func(target *pg.Node) bool {
			return sqltext.Contains(target, func(node *pg.Node) bool { return node.GetFuncCall() != nil })
		})
}

// orderByPosition spells the ORDER BY as a union needs it. It reports false if a key is not among the outputs.
func orderByPosition(query *pg.SelectStmt) (order []*pg.Node, ok bool) {
	for _, item := range query.GetSortClause() {
		item = proto.CloneOf(item)
		key, _ := sqltext.DeparseExpression(item.GetSortBy().GetNode())
		at := slices.IndexFunc(query.GetTargetList(), func(target *pg.Node) bool { return target.GetResTarget().GetName() == key })
		for i, target := range query.GetTargetList() {
			output, _ := sqltext.DeparseExpression(target.GetResTarget().GetVal())
			if strings.HasSuffix(output, "*") {
				return nil, false
			} else if at < 0 && output == key {
				at = i
			}
		}
		if item.GetSortBy().GetNode().GetAConst() == nil {
			if at < 0 {
				return nil, false
			}
			item.GetSortBy().Node = pg.MakeAConstIntNode(int64(at+1), 0)
		}
		order = append(order, item)
	}
	return order, true
}
