package infer

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// goal is the share of rows that an atom with an unknown parameter should pass.
type goal struct {
	query    *query
	param    int
	constant *literals.Constant // in the atom, or in the output of a subplan that it uses
	// isElement is set when the parameter is one value of the atom's list.
	isElement bool
	atom      *literals.Atom
	node      *plan.Node
	share     float64
}

func (g *goal) typeSQL() string {
	name := cmp.Or(sqltext.TypeSQL(g.constant.Type), g.query.params[g.param-1].Type)
	if g.atom.List {
		return strings.TrimSuffix(name, "[]")
	}
	return name
}

// paramsOf returns the parameters for which a plan's constant stands.
func (q *query) paramsOf(constant *literals.Constant) []int {
	if constant.Node.GetParamRef() == nil {
		return literals.Placeholders(constant.Text)
	}
	// In a custom plan, $1 can only be a subplan's result.
	if q.Generic && constant.Param >= 1 && constant.Param <= len(q.params) && !q.params[constant.Param-1].Literal {
		return []int{constant.Param}
	}
	return nil
}

// subplan returns the expression that a subplan's reference stands for, and its operator.
func (q *query) subplan(reference *pg.Node) (output *literals.Expression, at *plan.Node) {
	var name string
	if constant := literals.ConstantOf(reference); reference.GetParamRef() != nil && q.paramsOf(constant) == nil {
		name = "(returns " + constant.Text + ")"
	} else if ref, ok := literals.Column(cmp.Or(reference.GetAIndirection().GetArg(), reference)); ok && reference.GetTypeCast() == nil {
		name, _ = ref.Subplan()
	}
	if name == "" {
		return nil, nil
	}
	q.plan.Root.Walk(func(node *plan.Node) {
		if len(node.Output) > 0 && (strings.HasSuffix(node.SubplanName, name) || strings.HasPrefix(node.SubplanName, name+" ")) {
			output, _ = literals.ReadExpression(node.Output[0], false) // nil leaves the reference unresolved
			at = node
		}
	})
	return output, at
}

// splitter divides an operator's selectivity among the atoms of its condition.
type splitter struct {
	*chooser
	query *query
	node  *plan.Node
	// open holds the goals of each atom that has any, with no share yet.
	open map[*pg.Node][]*goal
}

// goalsOf returns a goal for each unknown parameter in a condition, from the operator that passes the most rows.
func (c *chooser) goalsOf(ctx context.Context, q *query) []*goal {
	if q.plan == nil {
		return nil
	}
	sites := slices.DeleteFunc(slices.Clone(q.plan.Sites), func(s *literals.Site) bool { return !s.IsCondition() || s.Node == nil })
	slices.SortStableFunc(sites, func(a, b *literals.Site) int { return cmp.Compare(totalRows(b.Node), totalRows(a.Node)) })
	byParam := map[int]*goal{}
	for _, site := range sites {
		condition, err := literals.ReadExpression(site.Text, true)
		if err != nil {
			continue
		}
		s := &splitter{chooser: c, query: q, node: site.Node, open: map[*pg.Node][]*goal{}}
		isNew := false
		for _, atom := range condition.Atoms {
			for _, g := range s.unknownsOf(atom) {
				s.open[atom.Node] = append(s.open[atom.Node], g)
				isNew = isNew || byParam[g.param] == nil
				byParam[g.param] = cmp.Or(byParam[g.param], g)
			}
		}
		if isNew {
			s.divide(ctx, condition.Tree, q.selectivity(site))
		}
	}
	var goals []*goal
	for _, param := range slices.Sorted(maps.Keys(byParam)) {
		goals = append(goals, byParam[param])
	}
	return goals
}

func (s *splitter) unknownsOf(atom *literals.Atom) (goals []*goal) {
	const unspecified = 1.0 / 3 // for an atom inside another, or in a row comparison
	add := func(constant *literals.Constant) {
		for _, param := range s.query.paramsOf(constant) {
			if s.query.isUnknown(param) {
				goals = append(goals, &goal{query: s.query, param: param, constant: constant, atom: atom, node: s.node,
					isElement: strings.HasPrefix(constant.Text, "{"), share: unspecified})
			}
		}
	}
	for _, constant := range atom.Constants {
		if constant.Atom == atom && !constant.Structural {
			add(constant)
		}
	}
	sqltext.Contains(atom.Node, func(node *pg.Node) bool {
		if output, _ := s.query.subplan(node); output != nil && atom.Orders() && node.GetAIndirection() == nil {
			for _, constant := range output.Constants {
				if constant.Atom == nil {
					add(constant)
				}
			}
		}
		return false
	})
	return goals
}

func totalRows(node *plan.Node) float64 {
	return node.Rows.Mean * node.Loops
}

// tableRows returns the planner's count of a table's rows.
func tableRows(table *catalog.Table) float64 {
	if size := table.Size; size.RelPages > 0 && size.RelTuples > 0 {
		return max(1, size.RelTuples/float64(size.RelPages)*float64(size.Pages))
	}
	return max(1, table.Size.RelTuples, float64(table.LiveRows))
}

// selectivity returns the share of its input that one of an operator's conditions passed.
func (q *query) selectivity(site *literals.Site) float64 {
	node, table := site.Node, q.plan.Scanned(site.Node)
	passed := node.Rows.Mean
	if node.Loops > 1 { // a mean that was rounded to 0 is not quite that
		passed = max(passed, node.Rows.Step()/4)
	}
	switch isFilter := strings.HasSuffix(site.Key, "Filter"); {
	case node.Loops == 0 && table != nil:
		return min(1, q.correction()*node.EstimatedRows/tableRows(table))
	case node.Loops == 0 || !isFilter && table == nil:
		return 1.0 / 3
	case site.Key == "Join Filter":
		passed += node.RemovedByFilter
		return passed / max(passed+node.RemovedByJoinFilter, 1e-9)
	case isFilter:
		return passed / max(passed+node.RemovedByFilter, 1e-9)
	case node.ParallelAware:
		return min(1, (passed+node.RemovedByFilter)*node.Loops/tableRows(table))
	}
	return min(1, (passed+node.RemovedByFilter)/tableRows(table))
}

func (s *splitter) isOpen(tree *pg.Node) bool {
	return sqltext.Contains(tree, func(node *pg.Node) bool { return len(s.open[node]) > 0 })
}

// divide gives a condition's atoms their shares, as if they were independent.
func (s *splitter) divide(ctx context.Context, tree *pg.Node, share float64) {
	share = max(0, min(1, share))
	logic := tree.GetBoolExpr()
	if logic == nil {
		goals := s.open[tree]
		for _, g := range goals {
			if g.share = share; g.atom.List && g.atom.Op == "=" {
				g.share /= float64(len(goals))
			} else if g.atom.List && g.atom.Op == "<>" {
				g.share = 1 - (1-share)/float64(len(goals))
			}
		}
		return
	}
	var open []*pg.Node
	known := 1.0 // of the rows that pass every known part of an AND, or none of an OR
	for _, part := range logic.GetArgs() {
		if s.isOpen(part) {
			open = append(open, part)
		} else if passing, ok := s.knownShare(ctx, part); ok && logic.GetBoolop() == pg.BoolExprType_OR_EXPR {
			known *= 1 - passing
		} else if ok {
			known *= passing
		}
	}
	switch logic.GetBoolop() {
	case pg.BoolExprType_AND_EXPR:
		s.divideAnd(ctx, open, share/max(known, 1e-12))
	case pg.BoolExprType_OR_EXPR:
		for _, part := range open {
			s.divide(ctx, part, 1-math.Pow((1-share)/max(known, 1e-12), 1/float64(len(open))))
		}
	default:
		s.divide(ctx, logic.GetArgs()[0], 1-share)
	}
}

// divideAnd lets equalities, which can only have the shares of their values, choose first.
// Two bounds on one subject count as one range, which is put in the middle.
func (s *splitter) divideAnd(ctx context.Context, parts []*pg.Node, share float64) {
	var equalities, others [][]*pg.Node
	ranges := map[string]int{}
	for _, part := range parts {
		goals := s.open[part]
		switch {
		case len(goals) == 1 && goals[0].atom.Op == "=" && !goals[0].atom.List:
			equalities = append(equalities, []*pg.Node{part})
			continue
		case len(goals) == 1 && goals[0].atom.Orders():
			subject, _ := sqltext.DeparseExpression(goals[0].atom.Subject) // what was parsed can be printed
			if i, ok := ranges[subject]; ok && len(others[i]) == 1 && s.open[others[i][0]][0].atom.Op[0] != goals[0].atom.Op[0] {
				others[i] = append(others[i], part)
				continue
			}
			ranges[subject] = len(others)
		}
		others = append(others, []*pg.Node{part})
	}
	factors := slices.Concat(equalities, others)
	for i, factor := range factors {
		own := math.Pow(min(share, 1), 1/float64(len(factors)-i))
		if i < len(equalities) && i < len(factors)-1 {
			own = s.attainable(s.open[factor[0]][0], own, share)
		}
		for _, part := range factor {
			if len(factor) == 2 {
				s.divide(ctx, part, (1+own)/2)
			} else {
				s.divide(ctx, part, own)
			}
		}
		share /= max(own, 1e-12)
	}
}

// attainable returns the share of a column's value that is nearest to a wish, and if possible no less than a floor.
func (s *splitter) attainable(g *goal, wish, floor float64) float64 {
	col, ok := s.plainColumn(s.query, g.atom, s.node)
	if !ok {
		return wish
	}
	candidates := col.candidates(1)
	if len(candidates) == 0 {
		return wish
	}
	slices.SortStableFunc(candidates, nearerTo(wish))
	return candidates[max(0, slices.IndexFunc(candidates, func(c candidate) bool { return c.share >= floor }))].share
}

// plainColumn returns the column that an atom compares directly.
func (c *chooser) plainColumn(q *query, atom *literals.Atom, node *plan.Node) (column, bool) {
	ref, ok := literals.Column(atom.Subject)
	if cast := sqltext.LastName(atom.Subject.GetTypeCast().GetTypeName().GetNames()); !ok || cast == "date" {
		return column{}, false
	}
	return c.columnOf(q.plan.Resolve(ref, node), ref.Name)
}

// knownShare estimates the share of rows that a condition with no unknown passes.
func (s *splitter) knownShare(ctx context.Context, tree *pg.Node) (float64, bool) {
	// A sample seldom holds two equal keys.
	if atoms := literals.Inspect(tree, true).Atoms; len(atoms) == 1 && atoms[0].Op == "=" && len(atoms[0].Columns) == 2 {
		col, ok := s.plainColumn(s.query, atoms[0], s.node)
		if !ok {
			return 0, false
		}
		return 1 / max(1, col.stats().DistinctIn(tableRows(col.table))), true
	}
	sample := s.newSample(s.query, baseRows)
	share, ok := sample.share(ctx, sample.bind(ctx, tree, s.node))
	return max(share, 0.5/baseRows), ok
}
