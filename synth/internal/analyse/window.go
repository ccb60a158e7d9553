package analyse

import (
	"errors"
	"slices"

	"github.com/pgrepro/pgrepro/internal/plan"
	"github.com/pgrepro/pgrepro/synth/internal/view"
)

// window lets later conditions use a row's rank, as in "the newest three of each".
type window struct {
	input *plan.Node
	in    branch
	row   branch
}

func (a *analyser) describeWindow(n *plan.Node, in branch) ([]branch, error) {
	input := inputs(n)[0]
	rows, err := a.describe(input, in.nested())
	if err != nil {
		return nil, err
	}
	return expand(rows, func(row branch) ([]branch, error) {
		b := in.join(row)
		if b.window = nil; len(rows) <= maxGroupedBranches {
			b.window = &window{input: input, in: in, row: row}
		}
		b, err := a.restrict(b, n.RunCondition)
		return []branch{b}, err
	})
}

// rank models row_number() and rank() as one more than the rows that come before in the partition.
func (a *analyser) rank(function string, b branch) (*view.Expr, error) {
	w, partitionKeys := b.window, a.statement.partitionKeys
	if w == nil || len(partitionKeys) != 1 || orderedInput(w.input) == nil || function != "row_number" && function != "rank" {
		return nil, errors.New("this window function's result is not modelled")
	}
	keys := a.outputOrder(w.input)
	own, err := a.position(keys, w.row)
	if err != nil {
		return nil, err
	}
	others, err := a.describe(w.input, w.in.nested())
	if err != nil {
		return nil, err
	}
	shared := make([]string, min(partitionKeys[0], len(keys)))
	for i := range shared {
		shared[i], _ = splitDirection(keys[i])
	}
	others, err = expand(others, func(other branch) ([]branch, error) {
		theirs, err := a.position(keys, other)
		if err != nil {
			return nil, err
		}
		last := min(len(own), len(theirs))
		if function == "rank" {
			last = len(keys) // ties share a rank
		}
		other, err = a.sharing(shared, w.row, other)
		return []branch{other.where(before(theirs[len(shared):last], own[len(shared):last]))}, err
	})
	return view.Apply(view.Add, view.Num(1), &view.Expr{Op: view.Count, Parts: blocks(others)}), err
}

// before compares two lists of numbers as ORDER BY does.
func before(x, y []*view.Expr) *view.Expr {
	earlier := view.Num(0)
	for i := range slices.Backward(x) {
		earlier = view.Apply(view.Case, view.Apply(view.Equal, x[i], y[i]), earlier, view.Apply(view.Less, x[i], y[i]))
	}
	return earlier
}
