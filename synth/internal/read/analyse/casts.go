package analyse

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// guardCasts forbids that a row which reaches a cast from text holds what the cast refuses. In production none did, since the query ran.
func (a *analyser) guardCasts(n *plan.Node, s scope) {
	texts := slices.Concat([]string{n.Filter}, n.Output, n.GroupKey, n.SortKey)
	if s.stopped || !slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, ")::") }) {
		return
	}
	if children := inputs(n); n.Relation == "" && len(children) == 1 {
		a.forbidBadCasts(children[0], s, nil, texts[1:])
	} else if n.Relation != "" && n.Type != "ModifyTable" {
		a.forbidBadCasts(n, s, nil, n.Output)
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
			a.forbidBadCasts(&unfiltered, s, passed, []string{text})
			passed = append(passed, text)
		}
	}
}

func (a *analyser) forbidBadCasts(input *plan.Node, s scope, passed, texts []string) {
	for _, text := range texts {
		tree, err := a.parse(text)
		if err != nil {
			continue
		}
		sqltext.WalkNodes(tree, func(node *pg.Node) bool {
			if cast := node.GetTypeCast(); cast != nil && !slices.Contains(textTypes, sqltext.LastName(cast.GetTypeName().GetNames())) && sqltext.HasColumn(cast.GetArg()) {
				a.forbid(input, s, measurement{kind: "cast", change: func(b branch) (branch, error) { return a.failingCast(node, passed, b) }}, view.Rows, "the cast in")
			}
			// These may keep rows from their later arguments.
			return node.GetCaseExpr() == nil && node.GetBoolExpr() == nil && node.GetCoalesceExpr() == nil && node.GetFuncCall().GetAggFilter() == nil
		})
	}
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
