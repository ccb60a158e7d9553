package analyse

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// maxRecursion bounds how many levels of a recursive query are unrolled.
const maxRecursion = 64

// describeDerived models a scan of a subquery or a common table expression.
func (a *analyser) describeDerived(n *plan.Node, in branch) ([]branch, error) {
	body, name := a.subplans["CTE "+n.CTE], n.CTE
	if children := inputs(n); n.Type == "Subquery Scan" && len(children) == 1 {
		body, name = children[0], n.Alias
	}
	if body == nil {
		return nil, fmt.Errorf("the body of %s is not in the plan", n.Alias)
	}
	out, err := a.describe(body, in)
	for i, b := range out {
		out[i] = b.bind(a.derivedNames(n.Alias, name, b))
	}
	return out, err
}

// derivedNames binds a derived table's columns to its body's outputs. The plan does
// not say which is which, so the position comes from the statement, or else the names must match.
func (a *analyser) derivedNames(alias, name string, body branch) binding {
	return binding{alias: alias, resolve: func(column string) (*view.Expr, error) {
		position := slices.Index(a.statement.headings.of(name, column, a.defaultNames(body.output)), column)
		if position < 0 {
			position = slices.IndexFunc(body.output, func(text string) bool { return a.outputName(text) == column })
		}
		if position < 0 || position >= len(body.output) {
			return nil, errUnknownName
		}
		if text := body.output[position]; strings.Contains(text, ") OVER (?)") && slices.Contains(body.output[slices.Index(body.output, text)+1:], text) {
			return nil, errors.New("the plan prints the results of two windows alike")
		}
		return a.value(body.output[position], body)
	}}
}

func (a *analyser) defaultNames(texts []string) []string {
	names := make([]string, len(texts))
	for i, text := range texts {
		tree, _ := a.parse(text) // nil has the name of any expression
		names[i], _ = defaultName(tree)
	}
	return names
}

// outputName returns the column that an output is, or "" for any other expression.
func (a *analyser) outputName(text string) string {
	tree, err := a.parse(text)
	if err != nil || tree.GetColumnRef() == nil {
		return ""
	}
	_, name := referenceName(tree.GetColumnRef())
	return name
}

// describeRecursion unrolls a recursive query to as many levels as it ran.
func (a *analyser) describeRecursion(n *plan.Node, in branch) ([]branch, error) {
	children := inputs(n)
	rounds := int(children[1].Loops / max(n.Loops, 1))
	if rounds > maxRecursion {
		return nil, fmt.Errorf("it recurses more than %d levels deep", maxRecursion)
	}
	level, err := a.describe(children[0], in.nested())
	all := level
	for i := 0; i < rounds && err == nil; i++ {
		level, err = expand(level, func(previous branch) ([]branch, error) {
			next := in.nested()
			next.workTable = &previous
			return a.describe(children[1], next)
		})
		if all = append(all, level...); len(all) > maxBranches {
			err = errTooManyBranches
		}
	}
	if err != nil {
		return nil, err
	}
	for i := range all {
		all[i] = in.join(all[i])
	}
	return all, nil
}

func (a *analyser) describeWorkTable(n *plan.Node, in branch) ([]branch, error) {
	if in.workTable == nil {
		return nil, fmt.Errorf("%w %s", errUnknownName, n.CTE)
	}
	previous := *in.workTable
	b := in.join(previous)
	b.names, b.workTable = in.names, nil
	return []branch{b.bind(a.derivedNames(n.Alias, n.CTE, previous))}, nil
}
