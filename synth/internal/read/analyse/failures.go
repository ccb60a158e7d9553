package analyse

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// mayFail matches what raises an error for some values: a cast, a division, a logarithm or a root.
var mayFail = regexp.MustCompile(`\)::| [/%] |\b(ln|log|log10|sqrt)\(`)

// guardFailures forbids that a row which reaches such an expression holds what it refuses. In production none did, since the query ran.
func (a *analyser) guardFailures(n *plan.Node, s scope) {
	a.guardRanges(n, s)
	a.guardJoinKeys(n, s)
	texts := slices.Concat([]string{n.Filter}, n.Output, n.GroupKey, n.SortKey)
	if s.stopped || !slices.ContainsFunc(texts, mayFail.MatchString) {
		return
	}
	if children := inputs(n); n.Relation == "" && len(children) == 1 {
		a.forbidFailures(children[0], s, nil, texts[1:])
	} else if isJoin(n) {
		a.forbidFailures(n, s, nil, n.Output)
	} else if n.Relation != "" && n.Type != "ModifyTable" {
		a.forbidFailures(n, s, nil, n.Output)
		tree, err := a.parse(n.Filter)
		if err != nil || n.Filter == "" {
			return
		}
		// The server tests a filter's parts in the printed order.
		unfiltered := *n
		unfiltered.Filter = ""
		var passed []string
		for _, part := range conjuncts(tree) {
			text, _ := sqltext.DeparseExpression(part)
			a.forbidFailures(&unfiltered, s, passed, []string{text})
			passed = append(passed, text)
		}
	}
}

// guardJoinKeys does so for the keys that a join works out for every row of an input: to hash them, or to look them up.
func (a *analyser) guardJoinKeys(n *plan.Node, s scope) {
	if s.stopped || !isJoin(n) {
		return
	}
	sides, cond := inputs(n), n.HashCond
	if n.Type == "Nested Loop" {
		sides, cond = sides[:1], cmp.Or(sides[1].IndexCond, sides[1].RecheckCond, sides[1].CacheKey)
	}
	tree, err := a.parse(cond)
	if err != nil || !mayFail.MatchString(cond) {
		return
	}
	for _, test := range conjuncts(tree) {
		text, _ := sqltext.DeparseExpression(test)
		for _, side := range sides {
			a.forbidFailures(side, s, nil, []string{text})
		}
	}
}

func (a *analyser) forbidFailures(input *plan.Node, s scope, passed, texts []string) {
	for _, text := range texts {
		tree, err := a.parse(text)
		if err != nil || handedUp(input, text) {
			continue
		}
		sqltext.WalkNodes(tree, func(node *pg.Node) bool {
			if cast := node.GetTypeCast(); cast != nil && !slices.Contains(textTypes, sqltext.LastName(cast.GetTypeName().GetNames())) && sqltext.HasColumn(cast.GetArg()) {
				a.forbid(input, s, measurement{kind: "cast", change: func(b branch) (branch, error) { return a.failingCast(node, passed, b) }}, view.Rows, "the cast in")
			} else if operand, refused := refusedBy(node); operand != nil && sqltext.HasColumn(operand) {
				a.forbid(input, s, measurement{kind: "operand", change: func(b branch) (branch, error) { return a.failingOperand(operand, refused, passed, b) }}, view.Rows, "the arithmetic in")
			}
			// These may keep rows from their later arguments.
			return node.GetCaseExpr() == nil && node.GetBoolExpr() == nil && node.GetCoalesceExpr() == nil && node.GetFuncCall().GetAggFilter() == nil
		})
	}
}

// handedUp reports whether an output is one that an operator, or one below it, has worked out already.
func handedUp(n *plan.Node, text string) (found bool) {
	n.Walk(func(below *plan.Node) {
		found = found || slices.ContainsFunc(below.Output, func(own string) bool { return text == "("+own+")" })
	})
	return found
}

// refusedBy returns an operand, and the comparison with zero under which it raises an error.
func refusedBy(node *pg.Node) (*pg.Node, view.Op) {
	args := node.GetFuncCall().GetArgs()
	switch name := sqltext.LastName(node.GetAExpr().GetName()) + functionName(node); {
	case name == "/" || name == "%":
		return node.GetAExpr().GetRexpr(), view.Equal
	case len(args) == 1 && (name == "ln" || name == "log" || name == "log10"):
		return args[0], view.LessEqual
	case len(args) == 1 && name == "sqrt":
		return args[0], view.Less
	}
	return nil, ""
}

// failingOperand narrows a branch to the rows on which an operand is refused.
func (a *analyser) failingOperand(operand *pg.Node, refused view.Op, passed []string, b branch) (branch, error) {
	for operand.GetTypeCast() != nil && operand.GetTypeCast().GetArg().GetColumnRef() != nil {
		operand = operand.GetTypeCast().GetArg()
	}
	value, err := a.lower(operand, b)
	if err != nil || hasSubquery(value) || a.requireNumbers(value) != nil || operand.GetAExpr().GetKind() == pg.A_Expr_Kind_AEXPR_NULLIF ||
		value.Plain() && positive(value.Source.Table.Column(value.Column).Stats) {
		return b, errUnknownName
	}
	b, err = a.restrict(b, passed...)
	return b.where(view.Apply(refused, value, view.Num(0))), err
}

func hasSubquery(e *view.Expr) (found bool) {
	e.Walk(func(inner *view.Expr) bool {
		found = found || len(inner.Parts) > 0
		return !found
	})
	return found
}

// positive reports whether all of a column's sampled values are above zero.
func positive(stats *catalog.Stats) bool {
	return !slices.ContainsFunc(slices.Concat(stats.Slot(catalog.CommonValues).Values, stats.Slot(catalog.Histogram).Values), func(text string) bool {
		value, err := strconv.ParseFloat(text, 64)
		return err != nil || value <= 0
	})
}

// guardRanges keeps in order the columns of which a query makes a range. That is taken to hold for all of their table's rows.
func (a *analyser) guardRanges(n *plan.Node, s scope) {
	for _, text := range slices.Concat([]string{n.Filter, n.JoinFilter, n.IndexCond, n.RecheckCond}, n.Output) {
		if !strings.Contains(text, "range(") {
			continue
		}
		rows, _, _ := a.rowsOf(n, s) // if they are not modelled, the operator's count says so
		for _, b := range rows {
			for _, reversed := range a.reversedRanges(text, b) {
				rule := Forbid("the bounds of a range", view.Rows, reversed)
				rule.Queries = []string{a.query.ID}
				a.constraints = append(a.constraints, rule)
			}
		}
	}
}

// reversedRanges returns, for each range that a text makes of one table's columns, the rows whose bounds are the wrong way round.
func (a *analyser) reversedRanges(text string, b branch) (reversed []*view.Block) {
	tree, err := a.expression(text, b)
	if err != nil {
		return nil
	}
	sqltext.WalkNodes(tree, func(node *pg.Node) bool {
		if args := node.GetFuncCall().GetArgs(); slices.Contains(rangeTypes, functionName(node)) && len(args) >= 2 && sqltext.HasColumn(args[0]) && sqltext.HasColumn(args[1]) {
			if e, err := a.applyToNumbers(view.Less, b, args[1], args[0]); err == nil && len(e.Free()) > 0 {
				block := &view.Block{Sources: []*view.Source{e.Free()[0].Source}, Conds: []*view.Expr{e}}
				if len(block.Free()) == 0 && len(block.Tables()) == 1 {
					reversed = append(reversed, block)
				}
			}
		}
		return node.GetCaseExpr() == nil
	})
	return reversed
}

// failingCast narrows a branch to the rows on which a cast raises an error, which evaluates to NULL.
func (a *analyser) failingCast(cast *pg.Node, passed []string, b branch) (branch, error) {
	value, err := a.lower(cast.GetTypeCast().GetArg(), b)
	if err != nil || value.Op != view.Leaf {
		return b, errUnknownName
	}
	if def := value.Source.Table.Column(value.Column); !a.schema.textual(def) && !strings.Contains(value.SQL, ">>") {
		return b, errUnknownName
	}
	result, err := a.lower(cast, b)
	if err != nil || result.Op != view.Leaf {
		return b, errUnknownName
	}
	if b, err = a.restrict(b, passed...); err != nil {
		return b, err
	}
	return b.where(view.NotNull(value), view.Apply(view.Not, view.Apply(view.Coalesce, view.NotNull(result), view.Num(0)))), nil
}
