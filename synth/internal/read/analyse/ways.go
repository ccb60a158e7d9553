package analyse

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// maxWays bounds the rules that one CHECK becomes.
const maxWays = 8

// waysTo lists the conjunctions of single columns' tests under which a condition is true, or false. It returns nil if that takes any other test.
// Rows can be allocated to avoid each of them, so (state = 'closed') = (closed_at IS NOT NULL) need not be mended row by row.
func (a *analyser) waysTo(outcome bool, cond *view.Expr) [][]*view.Expr {
	switch cond.Op {
	case view.Leaf:
		return [][]*view.Expr{{negatedIf(!outcome, cond)}}
	case view.Not:
		return a.waysTo(!outcome, cond.Args[0])
	case view.Equal:
		if x, y := cond.Args[0], cond.Args[1]; a.isTest(x) || a.isTest(y) {
			y = negatedIf(!outcome, y)
			return a.waysTo(true, view.Apply(view.Or, view.Apply(view.And, x, y), view.Apply(view.And, negatedIf(true, x), negatedIf(true, y))))
		}
	case view.And, view.Or:
		return a.waysThrough(outcome, cond.Args, (cond.Op == view.And) == outcome)
	}
	return nil
}

// waysThrough combines the ways in which all of some conditions, or any of them, have an outcome.
func (a *analyser) waysThrough(outcome bool, conds []*view.Expr, all bool) (ways [][]*view.Expr) {
	for i, cond := range conds {
		own := a.waysTo(outcome, cond)
		if own == nil || len(ways) > maxWays {
			return nil
		} else if !all || i == 0 {
			ways = append(ways, own...)
			continue
		}
		var both [][]*view.Expr
		for _, earlier := range ways {
			for _, way := range own {
				both = append(both, slices.Concat(earlier, way))
			}
		}
		ways = both
	}
	return ways
}

// isTest reports whether a value is plainly a truth value.
func (a *analyser) isTest(e *view.Expr) bool {
	if e.Op != view.Leaf {
		return slices.Contains([]view.Op{view.And, view.Or, view.Not}, e.Op)
	} else if e.Plain() {
		return a.schema.base(e.Source.Table.Column(e.Column)).Name.Name == "bool"
	}
	tree, _ := a.parse(e.SQL) // nil is no test
	return tree.GetNullTest() != nil || tree.GetBoolExpr() != nil || tree.GetAExpr().GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY ||
		slices.Contains([]string{"=", "<>", "<", "<=", ">", ">="}, sqltext.LastName(tree.GetAExpr().GetName())) && tree.GetAExpr().GetKind() == pg.A_Expr_Kind_AEXPR_OP
}
