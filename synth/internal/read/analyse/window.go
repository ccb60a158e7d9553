package analyse

import (
	"errors"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// window lets later conditions use a row's place among the others, as in "the newest three of each".
type window struct {
	input *plan.Node
	in    branch
	row   branch
	// node is the operator, unless the order is that of a DISTINCT ON.
	node *plan.Node
	// branches is the number of the input's, of which row is one.
	branches int
}

func (a *analyser) describeWindow(n *plan.Node, in branch) ([]branch, error) {
	input := inputs(n)[0]
	rows, err := a.describeWindowInput(input, in)
	if err != nil {
		return nil, err
	}
	return expand(rows, func(row branch) ([]branch, error) {
		b := in.join(row)
		if b.window = nil; len(rows) <= maxGroupedBranches {
			b.window = &window{input: input, in: in, row: row, node: n, branches: len(rows)}
		}
		b, err := a.restrict(b, n.RunCondition)
		return []branch{b}, err
	})
}

// describeWindowInput names the results of an earlier window, which the plan prints as it does those of the next, but in brackets.
func (a *analyser) describeWindowInput(input *plan.Node, in branch) ([]branch, error) {
	rows, err := a.describe(input, in.nested())
	for i, row := range rows {
		if row.window == nil || row.window == in.window {
			continue
		}
		for _, text := range row.window.node.Output {
			if strings.Contains(text, ") OVER ") && !slices.Contains(inputs(row.window.node)[0].Output, text) {
				rows[i] = rows[i].bindText(text, func() (*view.Expr, error) { return a.value(text, row) })
			}
		}
	}
	return rows, err
}

var errWindow = errors.New("this window function's result is not modelled")

// partition is a window's rows as seen from one of them.
type partition struct {
	*analyser
	*window
	// keys are those by which the rows are sorted. The first are shared by the whole partition.
	keys   []string
	shared int
}

func (a *analyser) windowValue(call *pg.FuncCall, function string, b branch) (*view.Expr, error) {
	if b.window == nil || a.windowOf(b.window.node) == nil {
		return nil, errWindow
	}
	shape, keys := a.windowOf(b.window.node), a.outputOrder(b.window.input)
	keys = keys[:min(len(keys), len(shape.keys))] // the rest are a later window's
	p := partition{a, b.window, keys, min(shape.partitionKeys, len(keys))}
	// A key that a condition fixes is not sorted by.
	if columns := shape.keys[:shape.partitionKeys]; p.shared > 0 && len(keys) < len(shape.keys) && !shape.computed {
		if last, _ := splitDirection(keys[p.shared-1]); !slices.Contains(columns, a.outputName(last)) {
			p.shared = max(len(keys)-shape.orderKeys(), 0)
		}
	}
	switch {
	case kindOf(call).op != "":
		return p.total(call, shape)
	case orderedInput(p.window.input) == nil && keys == nil:
		return nil, errWindow
	case function == "row_number":
		number, err := p.rank(false)
		a.numbered[number] = &p
		return number, err
	case function == "rank":
		return p.rank(true)
	case function == "ntile" && len(call.GetArgs()) == 1, function == "percent_rank", function == "cume_dist":
		return p.relativeRank(call, function)
	case (function == "first_value" || function == "last_value") && len(call.GetArgs()) == 1:
		return p.edge(call.GetArgs()[0], shape, function == "last_value")
	case function == "dense_rank":
		return p.denseRank()
	case (function == "lag" || function == "lead") && len(call.GetArgs()) > 0 && len(keys) > p.shared:
		return p.neighbour(call.GetArgs(), function == "lead")
	}
	return nil, errWindow
}

// members describes anew the rows of the partition.
func (p partition) members() ([]branch, error) {
	others, err := p.describeWindowInput(p.window.input, p.in)
	if err != nil {
		return nil, err
	}
	return p.withKeysOf(p.row, withoutDirections(p.keys[:p.shared]), others)
}

// placed describes the members whose position, after the shared keys, passes a test against the row's.
func (p partition) placed(test func(theirs, own []*view.Expr) *view.Expr) ([]branch, error) {
	own, err := p.position(p.keys[p.shared:], p.row)
	if err != nil {
		return nil, err
	}
	others, err := p.members()
	if err != nil {
		return nil, err
	}
	return expand(others, func(other branch) ([]branch, error) {
		theirs, err := p.position(p.keys[p.shared:], other)
		if err != nil {
			return nil, err
		}
		last := min(len(own), len(theirs))
		return []branch{other.where(test(theirs[:last], own[:last]))}, nil
	})
}

// rank is one more than the rows that come before.
func (p partition) rank(tiesShare bool) (*view.Expr, error) {
	earlier, err := p.placed(func(theirs, own []*view.Expr) *view.Expr {
		if keys := len(p.keys) - p.shared; tiesShare {
			return before(theirs[:keys], own[:keys])
		}
		return before(theirs, own)
	})
	return view.Apply(view.Add, view.Num(1), &view.Expr{Op: view.Count, Parts: blocks(earlier)}), err
}

// relativeRank sets a rank against the size of the partition.
func (p partition) relativeRank(call *pg.FuncCall, function string) (*view.Expr, error) {
	members, err := p.members()
	if err != nil {
		return nil, err
	}
	size, one, apply := &view.Expr{Op: view.Count, Parts: blocks(members)}, view.Num(1), view.Apply
	if function == "cume_dist" {
		peers, err := p.upToLastPeer(len(p.keys) - p.shared)
		return apply(view.Divide, &view.Expr{Op: view.Count, Parts: blocks(peers)}, size), err
	}
	rank, err := p.rank(function == "percent_rank")
	if err != nil || function == "percent_rank" {
		return apply(view.Divide, apply(view.Subtract, rank, one), apply(view.Greatest, apply(view.Subtract, size, one), one)), err
	}
	// The first tiles have one row more than the others.
	tiles, err := p.lower(call.GetArgs()[0], p.row)
	least := apply(view.Floor, apply(view.Divide, size, tiles))
	larger := apply(view.Subtract, size, apply(view.Multiply, least, tiles))
	return ceiling(apply(view.Greatest, apply(view.Divide, rank, apply(view.Add, least, one)), apply(view.Divide, apply(view.Subtract, rank, larger), least))), err
}

// upToLastPeer describes the members that sort no later than the row by so many keys.
func (p partition) upToLastPeer(keys int) ([]branch, error) {
	return p.placed(func(theirs, own []*view.Expr) *view.Expr {
		return view.Apply(view.Not, before(own[:keys], theirs[:keys]))
	})
}

// denseRank is one more than the different keys that come before.
func (p partition) denseRank() (*view.Expr, error) {
	keys := p.keys[p.shared:]
	earlier, err := p.placed(func(theirs, own []*view.Expr) *view.Expr { return before(theirs[:len(keys)], own[:len(keys)]) })
	different := &view.Expr{Op: view.Different}
	for _, other := range earlier {
		position, _ := p.position(keys, other) // placed has found it
		other.weights = nil
		different.Parts = append(different.Parts, other.block(position[:len(keys)]...))
	}
	return view.Apply(view.Add, view.Num(1), different), err
}

// before compares two lists of numbers as ORDER BY does.
func before(x, y []*view.Expr) *view.Expr {
	earlier := view.Num(0)
	for i := range slices.Backward(x) {
		earlier = view.Apply(view.Case, view.Apply(view.Equal, x[i], y[i]), earlier, view.Apply(view.Less, x[i], y[i]))
	}
	return earlier
}
