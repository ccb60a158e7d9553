package analyse

import (
	"cmp"
	"math"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// visitSubplan works out for which rows a subplan ran, and whether to its end.
func (a *analyser) visitSubplan(parent, n *plan.Node, s scope) {
	own := scope{processes: s.processes, repeats: s.repeats, driver: s.driver, partlyDriven: s.partlyDriven}
	name := subplanName(n)
	conditions := parent.Filter + parent.JoinFilter + parent.HashCond + parent.MergeCond + parent.IndexCond
	switch {
	case strings.HasPrefix(name, "CTE "):
		own.stopped = s.stopped || parent.Type == "Limit" && orderedInput(parent) == nil
	case n.Relationship == "InitPlan":
		own.stopped = len(returned(n)) == 0 && n.Type != "Aggregate"
	case strings.Contains(conditions, "hashed "+name+")"):
		if reached := (measurement{low: min(n.Loops, 1), quiet: true, perView: true}); !strings.Contains(conditions, "alternatives: ") {
			if n.Loops > 0 { // it runs for the first row that needs it
				reached.high = math.Inf(1)
			}
			a.countReaching(parent, n, s, reached)
		}
	case !printsSubplan(conditions, name):
		own = a.drivenByOutput(parent, n, s)
		own.stopped = own.stopped || n.Rows.Mean > 1 || len(returned(n)) == 0 && !a.stopEach(n, 1, own)
	default:
		own = a.drivenByFilter(parent, n, s)
	}
	a.visit(n, own)
}

// printsSubplan also knows PostgreSQL 13's "alternatives: SubPlan 1 or hashed SubPlan 2".
func printsSubplan(text, name string) bool {
	return strings.Contains(text, name+")") || strings.Contains(text, name+" or hashed")
}

// drivenByOutput returns the scope of a subplan in an operator's output. Inside an aggregate it runs for the rows that go in.
func (a *analyser) drivenByOutput(parent, n *plan.Node, s scope) scope {
	name := subplanName(n)
	at := slices.IndexFunc(parent.Output, func(text string) bool { return printsSubplan(text, name) })
	callers := a.callers(parent, name)
	if at < 0 || len(inputs(parent)) > 1 && !isJoin(parent) || len(callers) > 1 {
		return a.drivenBy(together(callers), n, s)
	}
	tree, err := a.parse(parent.Output[at])
	if err != nil {
		return a.drivenBy(parent, n, s)
	}
	rows, guards := parent, []string(nil)
	guard := func(test *pg.Node, outcome string) {
		sql, _ := sqltext.DeparseExpression(test) // what was parsed can be printed
		guards = append(guards, "(("+sql+")"+outcome+")")
	}
	for tree != nil && functionName(tree) != subplanCall {
		if call := tree.GetFuncCall(); parent.Type == "Aggregate" && call != nil && (kindOf(call).op != "" || call.GetAggFilter() != nil || strings.HasSuffix(functionName(tree), "_agg")) {
			if rows, guards = inputs(parent)[0], nil; call.GetAggFilter() != nil && !callsSubplan(call.GetAggFilter(), name) {
				guard(call.GetAggFilter(), "")
			}
		}
		children := sqltext.Children(tree)
		next := slices.IndexFunc(children, func(child *pg.Node) bool { return callsSubplan(child, name) })
		if next < 0 {
			break
		}
		if tree.GetCaseExpr() != nil && tree.GetCaseExpr().GetArg() == nil {
			for _, arm := range children[:next] {
				guard(arm.GetCaseWhen().GetExpr(), " IS NOT TRUE")
			}
		} else if arm := tree.GetCaseWhen(); arm != nil && next > 0 {
			guard(arm.GetExpr(), "")
		} else if tree.GetCoalesceExpr() != nil {
			for _, earlier := range children[:next] {
				guard(earlier, " IS NULL")
			}
		}
		tree = children[next]
	}
	if len(guards) > 0 {
		rows = &plan.Node{Type: "Result", Filter: strings.Join(guards, " AND "), Loops: rows.Loops, Rows: rows.Rows, Children: []*plan.Node{asInput(rows)}}
		a.emit(rows, s, measurement{low: n.Loops, high: n.Loops, quiet: true})
	}
	return a.drivenBy(rows, n, s)
}

// asInput returns an operator as it would be if another read it.
func asInput(n *plan.Node) *plan.Node {
	if !isSubplan(n) {
		return n
	}
	input := *n
	input.Relationship = "Outer"
	return &input
}

// drivenByFilter returns the scope of a subplan in a filter.
func (a *analyser) drivenByFilter(parent, n *plan.Node, s scope) scope {
	reached := measurement{low: n.Loops, high: n.Loops, quiet: true}
	if n.Loops == 0 { // PostgreSQL 13 may have run a hashed twin in its place
		reached.high = math.Inf(1)
	}
	own, test := a.countReaching(parent, n, s, reached)
	// EXISTS, ANY and ALL stop at the row that decides.
	own.stopped = own.stopped || test.GetAExpr() == nil && (len(returned(n)) > 0 || !a.stopEach(n, 1, own))
	return own
}

// countReaching counts the rows that get as far as a subplan in a filter. It returns them as a scope, and the test that holds the subplan.
func (a *analyser) countReaching(parent, n *plan.Node, s scope, reached measurement) (scope, *pg.Node) {
	name, guarded := subplanName(n), false
	joining := parent.JoinType == "Inner" && printsSubplan(parent.JoinFilter, name)
	callers := a.callers(parent, name)
	var test *pg.Node
	for i, caller := range callers {
		before := a.variant(caller)
		filter := &before.Filter
		if joining {
			filter, before.Filter = &before.JoinFilter, ""
		}
		var guards []string
		if guards, test = a.guards(*filter, name); test == nil {
			return scope{processes: s.processes, repeats: s.repeats}, nil
		}
		*filter, callers[i], guarded = strings.Join(guards, " AND "), before, guarded || len(guards) > 0
	}
	// A join with a unique inner side tries no more pairs after a match.
	if guarded && (!joining || !parent.InnerUnique) {
		a.emit(together(callers), s, reached)
	}
	return a.drivenBy(together(callers), n, s), test
}

// callers returns the operators that run a subplan. Partitions share one, which the plan prints below the first.
func (a *analyser) callers(parent *plan.Node, name string) []*plan.Node {
	callers := []*plan.Node{parent}
	if union := a.unions[parent]; union != nil {
		for _, member := range inputs(union) {
			if member != parent && member.Loops > 0 && printsSubplan(member.Filter+strings.Join(member.Output, ""), name) {
				callers = append(callers, member)
			}
		}
	}
	return callers
}

// together returns an operator with the rows of all the members.
func together(members []*plan.Node) *plan.Node {
	if len(members) == 1 {
		return members[0]
	}
	return &plan.Node{Type: "Append", Loops: slices.MaxFunc(members, func(x, y *plan.Node) int { return cmp.Compare(x.Loops, y.Loops) }).Loops, Children: members}
}

// guards returns the conditions under which a filter gets as far as a subplan, and the test that holds
// the subplan. The test is nil if that cannot be told. A plan prints conditions in the order in which they run.
func (a *analyser) guards(filter, name string) (guards []string, test *pg.Node) {
	test, err := a.parse(filter)
	if err != nil || !callsSubplan(test, name) {
		return nil, nil
	}
	for top := true; test.GetBoolExpr() != nil; top = false {
		logic, goesOn := test.GetBoolExpr(), ""
		if logic.GetBoolop() == pg.BoolExprType_OR_EXPR {
			goesOn = " IS NOT TRUE"
		} else if !top {
			goesOn = " IS NOT FALSE" // only the outermost AND stops at a NULL
		}
		at := slices.IndexFunc(logic.GetArgs(), func(arg *pg.Node) bool { return callsSubplan(arg, name) })
		for _, earlier := range logic.GetArgs()[:at] {
			sql, err := sqltext.DeparseExpression(earlier)
			if err != nil {
				return nil, nil
			}
			guards = append(guards, "(("+sql+")"+goesOn+")")
		}
		test = logic.GetArgs()[at]
	}
	if maySkip(test, name) {
		return nil, nil
	}
	return guards, test
}

func callsSubplan(tree *pg.Node, name string) bool {
	return sqltext.Contains(tree, func(node *pg.Node) bool {
		args := node.GetFuncCall().GetArgs()
		return functionName(node) == subplanCall && len(args) == 1 && stringConstant(args[0]) == name
	})
}

// maySkip reports whether a test can have its result before it comes to the subplan.
func maySkip(test *pg.Node, name string) bool {
	return sqltext.Contains(test, func(node *pg.Node) bool {
		if values := node.GetCoalesceExpr().GetArgs(); len(values) > 0 {
			return callsSubplan(node, name) && !callsSubplan(values[0], name)
		}
		return (node.GetCaseExpr() != nil || node.GetBoolExpr() != nil) && callsSubplan(node, name)
	})
}
