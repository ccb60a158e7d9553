package analyse

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Limits on one plan. Operators are described many times over, once for each count above them.
const (
	maxDescribed = 1_000_000
	maxDepth     = 500
)

// leastInputs is how many inputs the analysis relies on an operator to have.
var leastInputs = map[string]int{
	"Nested Loop": 2, "Hash Join": 2, "Merge Join": 2, "Recursive Union": 2,
	"Limit": 1, "Sort": 1, "Gather": 1, "Gather Merge": 1, "Unique": 1, "Memoize": 1, "Subquery Scan": 1, "WindowAgg": 1, "ProjectSet": 1,
}

// describe returns the rows that an operator gives for each row of in, joined to that row.
// Every call makes new sources.
func (a *analyser) describe(n *plan.Node, in branch) ([]branch, error) {
	out, err := a.describeUncut(n, in)
	if count, cut := a.prefixes[n]; cut && err == nil {
		return expand(out, func(b branch) ([]branch, error) {
			first, err := a.amongFirst(n, b, count)
			return []branch{b.where(first)}, err
		})
	}
	if stop := a.stops[n]; stop != nil && err == nil {
		return a.readBefore(stop, out)
	}
	return out, err
}

func (a *analyser) describeUncut(n *plan.Node, in branch) ([]branch, error) {
	if a.described++; a.described > maxDescribed || a.depth > maxDepth {
		return nil, errors.New("the plan is too large or too deep")
	}
	a.depth++
	defer func() { a.depth-- }()
	out, err := a.describeOperator(n, in)
	if err != nil {
		return nil, err
	}
	return expand(out, func(b branch) ([]branch, error) {
		if len(n.Output) > 0 || isJoin(n) { // under EXISTS a join returns no columns
			b.output = a.withSetsAsColumns(n)
		}
		b, err := a.restrict(b, n.Filter, n.OneTimeFilter)
		return []branch{b}, err
	})
}

func (a *analyser) describeOperator(n *plan.Node, in branch) ([]branch, error) {
	children := inputs(n)
	switch {
	case n.Relation != "" && n.Type != "ModifyTable":
		b, err := a.describeScan(n, in)
		return []branch{b}, err
	case isJoin(n):
		return a.describeJoin(n, in)
	case n.Operation == "Delete" && len(children) == 1: // it returns the rows as they were
		return a.describe(children[0], in)
	case isGrouping(n) && len(children) == 1:
		return a.describeGroups(n, in)
	}
	switch n.Type {
	case "Append", "Merge Append":
		return a.describeAppend(n, in)
	case "CTE Scan", "Subquery Scan":
		return a.describeDerived(n, in)
	case "Recursive Union":
		return a.describeRecursion(n, in)
	case "WorkTable Scan":
		return a.describeWorkTable(n, in)
	case "Function Scan", "Values Scan":
		return a.describeList(n, in)
	case "ProjectSet":
		return a.describeProjectSet(n, in)
	case "SetOp":
		return a.describeSetOp(n, in)
	case "Limit":
		return a.describeLimit(n, in)
	case "WindowAgg":
		return a.describeWindow(n, in)
	case "Result", "Sort", "Incremental Sort", "Hash", "Materialize", "Memoize", "Gather", "Gather Merge",
		"LockRows", "Aggregate", "Group":
		if len(children) == 0 {
			return []branch{in}, nil
		}
		return a.describe(children[0], in)
	}
	return nil, fmt.Errorf("the operator %s is not modelled", n.Type)
}

// inputs returns the children that feed an operator, which leaves out its subplans.
func inputs(n *plan.Node) []*plan.Node {
	return slices.DeleteFunc(slices.Clone(n.Children), isSubplan)
}

func isSubplan(n *plan.Node) bool { return n.Relationship == "SubPlan" || n.Relationship == "InitPlan" }

// restrict adds conditions as a plan prints them. Empty ones are skipped.
func (a *analyser) restrict(b branch, texts ...string) (branch, error) {
	for _, text := range texts {
		if text == "" {
			continue
		}
		conds, err := a.conditions(text, b)
		if err != nil {
			return b, err
		}
		b = b.where(conds...)
	}
	return b, nil
}

func (a *analyser) describeScan(n *plan.Node, in branch) (branch, error) {
	table, err := a.schema.scanned(n)
	if err != nil {
		return in, err
	}
	if n.TIDCond != "" || n.Type == "Sample Scan" || n.Type == "Foreign Scan" {
		return in, fmt.Errorf("the operator %s is not modelled", n.Type)
	}
	b := a.addTable(in, table, n.Alias)
	b.names.partition = len(table.Parents) > 0 && strings.Contains(n.Filter, "SubPlan ")
	implied := ""
	if index := table.Index(n.Index); index != nil {
		implied = index.Predicate
	}
	if name := a.present[n]; name != "" {
		b = b.where(view.NotNull(view.Column(b.sources[len(b.sources)-1], name)))
	}
	return a.restrict(b, n.IndexCond, n.RecheckCond, implied)
}

func (a *analyser) addTable(in branch, table *catalog.Table, alias string) branch {
	source := &view.Source{Table: table, Alias: alias}
	in.sources, in.ids = append(slices.Clip(in.sources), source), append(slices.Clip(in.ids), view.Row(source))
	return in.bind(binding{alias: alias, source: source, resolve: func(name string) (*view.Expr, error) {
		if table.Column(name) == nil {
			return nil, errUnknownName
		}
		return view.Column(source, name), nil
	}})
}

// describeAppend lists the children's branches. Parents name a union's columns as its first child does.
func (a *analyser) describeAppend(n *plan.Node, in branch) ([]branch, error) {
	children := inputs(n)
	total := 0.0
	for _, child := range children {
		total += child.Rows.Mean * child.Loops
	}
	var all []branch
	for i, child := range children {
		out, err := a.describe(child, in)
		if err != nil {
			return nil, err
		}
		for _, b := range out {
			b.share *= (child.Rows.Mean*child.Loops + 1e-6) / (total + 1e-6)
			b = b.rebind(in.names, func(name binding) binding { name.member = true; return name })
			if i > 0 && len(all) > 0 && (child.Alias == "" || withoutSuffix(child.Alias) != withoutSuffix(children[0].Alias)) {
				b = a.bindLike(b, all[0].output)
			} else if len(children) > 1 { // a group's members are each asked by the same names
				b = a.bindLike(b, a.onlyExpressions(b.output))
			}
			all = append(all, b)
		}
		if len(all) > maxBranches {
			return nil, errTooManyBranches
		}
	}
	return all, nil
}

// bindLike lets the outputs in model stand for the branch's own, by position.
func (a *analyser) bindLike(b branch, model []string) branch {
	own := b
	for i, text := range model[:min(len(model), len(b.output))] {
		tree, err := a.parse(text)
		if err != nil || text == "" {
			continue
		}
		value := func() (*view.Expr, error) { return a.value(own.output[i], own) }
		if alias, name := referenceName(tree.GetColumnRef()); tree.GetColumnRef() != nil {
			b = b.bind(oneColumn(alias, name, value))
		} else {
			b = b.bindText(text, value)
		}
	}
	return b
}

func oneColumn(alias, name string, value func() (*view.Expr, error)) binding {
	return binding{alias: alias, resolve: func(column string) (*view.Expr, error) {
		if column != name {
			return nil, errUnknownName
		}
		return value()
	}}
}

// bindText gives a value to an expression, where the operators above print it for a column of their input.
func (b branch) bindText(text string, value func() (*view.Expr, error)) branch {
	name := oneColumn(fmt.Sprintf("union %x", crc32.ChecksumIEEE([]byte(text))), unionColumn, value)
	name.text = text
	return b.bind(name)
}

// onlyExpressions blanks the outputs that are columns.
func (a *analyser) onlyExpressions(outputs []string) []string {
	outputs = slices.Clone(outputs)
	for i, text := range outputs {
		if a.outputName(text) != "" {
			outputs[i] = ""
		}
	}
	return outputs
}

const unionColumn = "output"

// withUnionColumns puts names in place of the expressions that stand for them, which a plan prints in brackets of their own.
func withUnionColumns(text string, b branch) string {
	var likes []*binding
	for name := b.names; name != nil; name = name.next {
		if name.text != "" && strings.Contains(text, name.text) {
			likes = append(likes, name)
		}
	}
	slices.SortStableFunc(likes, func(x, y *binding) int { return len(y.text) - len(x.text) }) // one may hold another
	for _, like := range likes {
		pieces := strings.Split(text, "("+like.text+")")
		text = pieces[0]
		for _, piece := range pieces[1:] {
			if text == "" || strings.ContainsAny(text[len(text)-1:], "( [") { // else they are a call's brackets
				text += catalog.Quote(like.alias) + "." + unionColumn + piece
			} else {
				text += "(" + like.text + ")" + piece
			}
		}
	}
	return text
}
