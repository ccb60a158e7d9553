package analyse

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// subplanName returns "InitPlan 1" for "InitPlan 1 (returns $0)".
func subplanName(n *plan.Node) string {
	name, _, _ := strings.Cut(n.SubplanName, " (returns ")
	return name
}

// returned lists an operator's outputs. A plan prints none for a union, whose members have them.
func returned(n *plan.Node) []string {
	for len(n.Output) == 0 && (n.Type == "Append" || n.Type == "Merge Append") && len(inputs(n)) > 0 {
		n = inputs(n)[0]
	}
	return n.Output
}

func returnedParams(n *plan.Node) []string {
	_, list, found := strings.Cut(n.SubplanName, " (returns ")
	if !found {
		return nil
	}
	return strings.Split(strings.TrimSuffix(list, ")"), ",")
}

func (a *analyser) registerSubplan(n *plan.Node) {
	if n.SubplanName != "" {
		for _, name := range append(returnedParams(n), subplanName(n)) {
			a.subplans[name] = n
		}
	}
	for _, child := range inputs(n) {
		if n.Type == "Append" || n.Type == "Merge Append" {
			a.unions[child] = n
		}
	}
}

func usesSubplan(tree *pg.Node) bool {
	if indirection := tree.GetAIndirection(); indirection != nil {
		return functionName(indirection.GetArg()) == subplanCall
	}
	return slices.Contains([]string{subplanCall, anyCall, allCall, existsCall}, functionName(tree))
}

// subplanOf returns the subplan that a tree stands for, and which of its columns.
func (a *analyser) subplanOf(tree *pg.Node) (*plan.Node, int, error) {
	position := 1
	if indirection := tree.GetAIndirection(); indirection != nil {
		position, _ = strconv.Atoi(strings.TrimPrefix(sqltext.LastName(indirection.GetIndirection()), "col"))
		tree = indirection.GetArg()
	}
	if args := tree.GetFuncCall().GetArgs(); functionName(tree) == subplanCall && len(args) == 1 && a.subplans[stringConstant(args[0])] != nil {
		return a.subplans[stringConstant(args[0])], position - 1, nil
	}
	return nil, 0, errors.New("a subplan is missing from the plan")
}

func (a *analyser) subplanValue(tree *pg.Node, b branch) (*view.Expr, error) {
	args := tree.GetFuncCall().GetArgs()
	switch name := functionName(tree); {
	case (name == anyCall || name == allCall) && len(args) == 1:
		return a.quantified(args[0], name == allCall, b)
	case name == existsCall && len(args) == 1:
		return a.hasRow(args[0], b)
	}
	n, position, err := a.subplanOf(tree)
	if err != nil {
		return nil, err
	}
	return a.scalar(n, position, b)
}

// arraySubquery returns the subplan whose rows an ARRAY(...) collects, or nil.
func (a *analyser) arraySubquery(tree *pg.Node) *plan.Node {
	n, _, err := a.subplanOf(tree)
	if err != nil {
		n = a.subplans["$"+strconv.Itoa(int(tree.GetParamRef().GetNumber()))]
	}
	if n == nil || !usesSubplan(tree) && tree.GetParamRef() == nil {
		return nil
	} else if links := a.statement.sublinksOver(n); len(links) == 0 || links[0].GetSubLinkType() != pg.SubLinkType_ARRAY_SUBLINK {
		return nil
	}
	return n
}

// hasRow models an EXISTS, whatever its subplan returns.
func (a *analyser) hasRow(tree *pg.Node, b branch) (*view.Expr, error) {
	n, _, err := a.subplanOf(tree)
	if err != nil {
		return nil, err
	}
	defer a.unstop(n)()
	rows, err := a.describe(n, b.nested())
	return exists(rows), err
}

// scalar returns one column of a subplan's only row, or for a subplan with no columns whether it has a row.
func (a *analyser) scalar(n *plan.Node, position int, b branch) (*view.Expr, error) {
	defer a.unstop(n)()
	if n.Type == "Limit" && len(n.Output) > 0 && !a.skipsRows(n) {
		return a.extreme(inputs(n)[0], n.Output, position, b)
	}
	rows, err := a.describe(n, b.nested())
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 || len(rows[0].output) == 0 {
		return exists(rows), nil
	}
	first, err := a.outputOver(view.First, rows, position)
	if err == nil && len(rows) == 1 && len(rows[0].sources) == 0 && len(rows[0].conds) == 0 {
		return first.Parts[0].Outputs[0], nil
	}
	return first, err
}

// extreme models ORDER BY x LIMIT 1. If it returns x it is a min or a max, which is also how those use an index.
func (a *analyser) extreme(child *plan.Node, output []string, position int, b branch) (*view.Expr, error) {
	rows, err := a.describe(child, b.nested())
	if err != nil {
		return nil, err
	}
	if len(orderedInputs(child)) == 0 || len(rows) == 0 || position < 0 || position >= len(output) {
		return nil, errors.New("it depends on which row a subquery's LIMIT kept")
	}
	for i := range rows {
		rows[i].output = output
	}
	result, err := a.outputOver(view.Min, rows, position)
	if err != nil {
		return nil, err
	}
	kept := result.Parts[0].Outputs[0]
	order := a.outputOrder(child)
	if order == nil {
		order = a.sortKeys(orderedInputs(child)[0])
	}
	for _, key := range order {
		text, order := splitDirection(key)
		e, err := a.value(text, rows[0])
		if err == nil && e.Plain() && kept.Plain() && e.Source == kept.Source && e.Column == kept.Column && a.requireNumbers(kept) == nil {
			if order.descending {
				result.Op = view.Max
			}
			return result, nil
		}
		if err != nil || !fixedBy(rows[0], e) {
			break
		}
	}
	if first, known := a.firstRow(child, rows, b); known {
		return a.value(output[position], first)
	}
	return nil, errors.New("it depends on which row a subquery's LIMIT kept")
}

// fixedBy reports whether a branch's conditions equate a column with something, as they do an index's leading keys.
func fixedBy(b branch, key *view.Expr) bool {
	isKey := func(e *view.Expr) bool { return e.Op == view.Leaf && e.Source == key.Source && e.Column == key.Column }
	return slices.ContainsFunc(b.conds, func(cond *view.Expr) bool {
		return cond.Op == view.Equal && slices.ContainsFunc(cond.Args, isKey) || isKey(cond) && strings.HasPrefix(cond.SQL, column.Variable+" = ")
	})
}

func (a *analyser) outputOver(op view.Op, rows []branch, position int) (*view.Expr, error) {
	result := &view.Expr{Op: op}
	for _, row := range rows {
		if position < 0 || position >= len(row.output) {
			return nil, errors.New("a subplan's output is not in the plan")
		}
		value, err := a.value(row.output[position], row)
		if err != nil {
			return nil, err
		}
		result.Parts = append(result.Parts, row.block(value))
	}
	return result, nil
}

// quantified models ANY (test) and ALL (test) as PostgreSQL 17 prints them, with the subplan's columns inside the test.
func (a *analyser) quantified(test *pg.Node, all bool, b branch) (*view.Expr, error) {
	var n *plan.Node
	test = proto.CloneOf(test)
	sqltext.WalkNodes(test, func(node *pg.Node) bool {
		found, position, err := a.subplanOf(node)
		if err == nil {
			n = found
			node.Node = subplanColumn(position).GetNode()
		}
		return err != nil
	})
	if n == nil {
		return nil, errors.New("a subplan is missing from the plan")
	}
	return a.matches(n, test, all, b)
}

func subplanColumn(position int) *pg.Node {
	return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(subplanCall), pg.MakeStrNode(strconv.Itoa(position))}, 0)
}

// matches returns whether any, or every, row of a subplan passes a test over subplanColumns.
func (a *analyser) matches(n *plan.Node, test *pg.Node, all bool, b branch) (*view.Expr, error) {
	rows, err := a.describe(n, b.nested())
	if err != nil {
		return nil, err
	}
	for i, row := range rows {
		outer := b.bind(binding{alias: subplanCall, resolve: func(column string) (*view.Expr, error) {
			position, err := strconv.Atoi(column)
			if err != nil || position < 0 || position >= len(row.output) {
				return nil, errUnknownName
			}
			return a.value(row.output[position], row)
		}})
		conds, err := a.lowerAll(conjuncts(test), outer)
		if err != nil {
			return nil, err
		}
		if all {
			conds = []*view.Expr{notTrue(conds)}
		}
		rows[i] = row.where(conds...)
	}
	return negatedIf(all, exists(rows)), nil
}

// lowerCondition lowers a truth value. Before PostgreSQL 17 a bare subplan there
// stands for IN, ANY or ALL, and only the statement tells what is compared.
func (a *analyser) lowerCondition(tree *pg.Node, b branch) (*view.Expr, error) {
	n, _, err := a.subplanOf(tree)
	if err != nil || len(returned(n)) == 0 || tree.GetAIndirection() != nil {
		return a.lower(tree, b)
	}
	err = fmt.Errorf("the statement does not show what %s is compared with", subplanName(n))
	for i, link := range a.statement.sublinksOver(n) {
		// An EXISTS that groups its rows returns columns too, and a subquery's value may itself be the test.
		if kind := link.GetSubLinkType(); i == 0 && kind == pg.SubLinkType_EXISTS_SUBLINK && slices.ContainsFunc(append(inputs(n), n), a.correlated) {
			return a.hasRow(tree, b)
		} else if i == 0 && kind == pg.SubLinkType_EXPR_SUBLINK && slices.ContainsFunc(append(inputs(n), n), a.correlated) {
			return a.lower(tree, b)
		}
		test := link.test(returned(n), a.parse)
		if test == nil {
			continue
		}
		var e *view.Expr
		if e, err = a.matches(n, test, link.all, b); errors.Is(err, errUnknownName) {
			e, err = a.matches(n, unqualified(test), link.all, b) // a policy knows its table by no alias
		}
		if err == nil {
			return e, nil
		}
	}
	return nil, err
}

func unqualified(test *pg.Node) *pg.Node {
	return sqltext.Replaced(test, func(node *pg.Node) *pg.Node {
		if alias, name := referenceName(node.GetColumnRef()); alias != "" && alias != subplanCall {
			return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(name)}, 0)
		}
		return nil
	})
}
