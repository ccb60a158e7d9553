package analyse

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// windowShape is what a plan leaves out of a window: which of the sort keys are of each kind, and its frame.
type windowShape struct {
	// keys names the columns to partition by, then those to order by. computed is set if it partitions by more than columns.
	keys          []string
	partitionKeys int
	computed      bool
	frame
	// calls holds the functions over it, each by its name and by its name with its columns.
	calls []string
}

func (w *windowShape) orderKeys() int { return len(w.keys) - w.partitionKeys }

// noteWindows records the windows of a query's own select list.
func (s *statement) noteWindows(query *pg.SelectStmt) {
	first := len(s.windows)
	for _, target := range slices.Concat(query.GetTargetList(), query.GetSortClause()) {
		sqltext.WalkNodes(target, func(node *pg.Node) bool {
			if over := node.GetFuncCall().GetOver(); over != nil {
				shape := s.shapeOf(spelledOut(over, query.GetWindowClause()))
				at := slices.IndexFunc(s.windows[first:], func(w *windowShape) bool { return w.like(shape) && slices.Equal(w.keys, shape.keys) })
				if at < 0 {
					at, s.windows = len(s.windows)-first, append(s.windows, shape)
				}
				s.windows[first+at].calls = append(s.windows[first+at].calls, callNames(node)...)
			}
			return node.GetSubLink() == nil
		})
	}
}

// spelledOut gives a window what it takes from those of the WINDOW clause, each of which may extend an earlier one.
func spelledOut(over *pg.WindowDef, clause []*pg.Node) *pg.WindowDef {
	for _, named := range slices.Backward(clause) {
		switch base := named.GetWindowDef(); base.GetName() {
		case over.GetName():
			over = base
		case over.GetRefname():
			over = proto.CloneOf(over)
			over.Refname, over.PartitionClause = base.GetRefname(), base.GetPartitionClause()
			over.OrderClause = append(over.OrderClause, base.GetOrderClause()...)
		}
	}
	return over
}

func (s *statement) shapeOf(over *pg.WindowDef) *windowShape {
	shape := &windowShape{partitionKeys: len(over.GetPartitionClause()), frame: s.frameOf(over)}
	for _, key := range slices.Concat(over.GetPartitionClause(), over.GetOrderClause()) {
		if key.GetSortBy() != nil {
			key = key.GetSortBy().GetNode()
		}
		name, _ := defaultName(key)
		shape.keys, shape.computed = append(shape.keys, name), shape.computed || key.GetColumnRef() == nil && len(shape.keys) < shape.partitionKeys
	}
	return shape
}

func (w *windowShape) like(other *windowShape) bool {
	return w.partitionKeys == other.partitionKeys && len(w.keys) == len(other.keys) && w.frame == other.frame
}

func callNames(call *pg.Node) []string {
	words := []string{functionName(call)}
	for _, arg := range call.GetFuncCall().GetArgs() {
		sqltext.WalkNodes(arg, func(node *pg.Node) bool {
			if node.GetColumnRef() != nil {
				words = append(words, sqltext.LastName(node.GetColumnRef().GetFields()))
			}
			return true
		})
	}
	return []string{words[0], strings.Join(words, " ")}
}

// windowOf returns the statement's window that an operator works out, by its functions and its input's order. It is nil if that is not clear.
func (a *analyser) windowOf(n *plan.Node) *windowShape {
	if shape, known := a.windows[n]; known {
		return shape
	}
	keys, calls := a.defaultNames(withoutDirections(a.outputOrder(inputs(n)[0]))), a.ownCalls(n)
	score := func(w *windowShape) (points int) {
		for i, key := range w.keys {
			if i < len(keys) && keys[i] == key {
				points++
			} else {
				points--
			}
		}
		for _, call := range calls {
			if slices.Contains(w.calls, call) {
				points += 2
			}
		}
		return points
	}
	if a.windows[n] = nil; len(a.statement.windows) > 0 {
		best := slices.MaxFunc(a.statement.windows, func(x, y *windowShape) int { return score(x) - score(y) })
		if !slices.ContainsFunc(a.statement.windows, func(w *windowShape) bool { return score(w) == score(best) && !w.like(best) }) {
			a.windows[n] = best
		}
	}
	return a.windows[n]
}

// ownCalls names the window functions among an operator's outputs that are not handed up from below.
func (a *analyser) ownCalls(n *plan.Node) (calls []string) {
	for _, text := range n.Output {
		for _, lower := range windowResults(inputs(n)[0]) {
			text = strings.ReplaceAll(text, "("+lower+")", "(0)")
		}
		if tree, err := a.parse(text); err == nil {
			sqltext.WalkNodes(tree, func(node *pg.Node) bool {
				if node.GetFuncCall().GetOver() != nil {
					calls = append(calls, callNames(node)...)
				}
				return true
			})
		}
	}
	return calls
}

// windowResults returns the outputs with a window function, of an operator and of all below it.
func windowResults(n *plan.Node) (texts []string) {
	n.Walk(func(below *plan.Node) {
		for _, text := range below.Output {
			if below.Type == "WindowAgg" && strings.Contains(text, ") OVER ") {
				texts = append(texts, text)
			}
		}
	})
	return texts
}
