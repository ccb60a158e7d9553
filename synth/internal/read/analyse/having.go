package analyse

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Groups are worth running totals from totalledGroup rows each, and have the memory for them up to totalledGroups.
const totalledGroup, totalledGroups = 2, 500_000

// countHaving counts the groups that pass, and on their own the few that fail: a small miss of all groups is a large one of those.
func (a *analyser) countHaving(n *plan.Node, s scope) {
	if n.Filter == "" {
		return
	}
	if a.countPassing(n, s); n.Loops == 1 && !s.stopped && n.RemovedByFilter < fewRejected*n.Rows.Mean && len(n.GroupingSets) == 0 {
		failing := a.variant(n)
		failing.Filter, failing.Rows.Mean, failing.RemovedByFilter = "(("+n.Filter+") IS NOT TRUE)", n.RemovedByFilter, n.Rows.Mean
		a.countPassing(failing, s)
	}
}

func (a *analyser) countPassing(n *plan.Node, s scope) {
	having, before := total(n), len(a.constraints)
	having.kind = "having"
	if a.emit(n, s, having); len(a.constraints) > before && !a.correlated(n) && n.Rows.Mean+n.RemovedByFilter <= totalledGroups {
		a.constraints[before].Having = a.byTotals(n)
	}
}

// byTotals states a HAVING as a test of sums to which each row adds on its own, or returns nil.
func (a *analyser) byTotals(n *plan.Node) *view.Having {
	rows, err := a.describe(inputs(n)[0], branch{share: 1})
	if err != nil || len(n.GroupKey) == 0 || len(n.GroupingSets) > 0 || len(rows) == 1 && groupSize(n) < totalledGroup {
		return nil
	}
	having := &view.Having{}
	for _, row := range rows {
		keys, err := a.values(n.GroupKey, row)
		if err != nil || len(row.weights) > 0 || len(row.sources) == 0 {
			return nil
		}
		alone := row.nested()
		alone.groups = []*grouping{soleMember(row)}
		conds, err := a.conditions(n.Filter, alone)
		if err != nil {
			return nil
		}
		var sums totals
		test := sums.rewrite(view.Apply(view.And, conds...))
		if sums.failed || having.Test != nil && (len(keys) != having.Keys || !slices.Equal(sums.distinct, having.Distinct)) {
			return nil
		}
		having.Test, having.Keys, having.Distinct = test, len(keys), sums.distinct
		having.Terms = append(having.Terms, view.Term{Block: view.Simplify(row.block(append(keys, sums.addends...)...)), Share: row.share})
	}
	if having.Test == nil {
		return nil
	}
	return having
}

// totals gathers what a row adds to each sum that a test needs.
type totals struct {
	addends  []*view.Expr
	distinct []bool
	failed   bool
}

// rewrite puts totals in the place of an expression's aggregates.
func (t *totals) rewrite(e *view.Expr) *view.Expr {
	if extreme := slices.IndexFunc(e.Args, func(arg *view.Expr) bool { return arg.Op == view.Min || arg.Op == view.Max }); extreme >= 0 && (e.Op == view.Less || e.Op == view.LessEqual) {
		return t.compareExtreme(e, extreme)
	}
	if len(e.Parts) == 0 {
		t.failed = t.failed || e.Source != nil || e.Op == view.Call
		copied := *e
		copied.Args = nil
		for _, arg := range e.Args {
			copied.Args = append(copied.Args, t.rewrite(arg))
		}
		return &copied
	}
	apply, value := view.Apply, t.valueOf(e)
	switch {
	case e.Op == view.Count:
		return t.total(value, false)
	case e.Op == view.Different:
		return t.total(value, true)
	case e.Op == view.Max && e.Value == view.OfTruths:
		return t.unlessEmpty(value, t.some(value))
	case e.Op == view.Min && e.Value == view.OfTruths:
		return t.unlessEmpty(value, apply(view.Not, t.some(apply(view.Not, value))))
	case !e.Op.Weighs():
		t.failed = true
		return e
	case e.Op == view.Sum:
		return t.unlessEmpty(value, t.total(value, false))
	}
	sum, rows := t.total(value, false), t.total(apply(view.Not, apply(view.IsNull, value)), false)
	if e.Op == view.Avg {
		return apply(view.Divide, sum, rows)
	}
	spread := apply(view.Subtract, t.total(apply(view.Multiply, value, value), false), apply(view.Divide, apply(view.Multiply, sum, sum), rows))
	return apply(view.Root, apply(view.Divide, apply(view.Greatest, spread, view.Num(0)), apply(view.Subtract, rows, view.Num(e.Value))))
}

// soleMember returns a group of one row, over which an aggregate shows what the row adds.
func soleMember(row branch) *grouping {
	return &grouping{members: func() ([]branch, error) { return []branch{row.nested()}, nil }, countsRows: true}
}

// addendOf returns what such an aggregate takes from the row, which is NULL if its FILTER leaves the row out.
func addendOf(aggregate *view.Expr) *view.Expr {
	part, value := aggregate.Parts[0], view.Num(1)
	if len(part.Outputs) > 0 {
		value = part.Outputs[0]
	}
	if len(part.Conds) == 0 {
		return value
	}
	return view.Apply(view.Case, view.Apply(view.And, part.Conds...), value, view.Num(math.NaN()))
}

func (t *totals) valueOf(aggregate *view.Expr) *view.Expr {
	t.failed = t.failed || len(aggregate.Parts) > 1 || len(aggregate.Parts[0].Sources) > 0
	return addendOf(aggregate)
}

func (t *totals) total(addend *view.Expr, distinct bool) *view.Expr {
	t.addends, t.distinct = append(t.addends, addend), append(t.distinct, distinct)
	return &view.Expr{Op: view.Total, Value: float64(len(t.addends) - 1)}
}

func (t *totals) some(passes *view.Expr) *view.Expr {
	return view.Apply(view.LessEqual, view.Num(1), t.total(passes, false))
}

func (t *totals) unlessEmpty(value, result *view.Expr) *view.Expr {
	return view.Apply(view.Case, t.some(view.Apply(view.Not, view.Apply(view.IsNull, value))), result, view.Num(math.NaN()))
}

// compareExtreme counts rows instead: the greatest is above a constant if some row is, and below it if no row is not.
func (t *totals) compareExtreme(e *view.Expr, side int) *view.Expr {
	extreme, bound := e.Args[side], e.Args[1-side]
	bound.Walk(func(inner *view.Expr) bool {
		t.failed = t.failed || inner.Source != nil || len(inner.Parts) > 0
		return true
	})
	value, test := t.valueOf(extreme), view.Apply(e.Op, bound, bound)
	if test.Args[side] = value; (extreme.Op == view.Max) == (side == 1) {
		return t.unlessEmpty(value, t.some(test))
	}
	return t.unlessEmpty(value, view.Apply(view.Not, t.some(view.Apply(view.Not, test))))
}
