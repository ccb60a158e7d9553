package analyse

import (
	"cmp"
	"math"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// sortBatch is the most rows that an Incremental Sort gathers before it sorts one group at a time.
const sortBatch = 64

// incrementalSorts returns those that ran once and whose order an operator keeps, the highest first.
func incrementalSorts(n *plan.Node) (sorts []*plan.Node) {
	for ; n != nil && !fixesOrder(n); n = orderFrom(n) {
		if n.Type == "Incremental Sort" && n.Loops == 1 {
			sorts = append(sorts, n)
		}
	}
	return sorts
}

// lastOrdering is orderedInput, unless an Incremental Sort puts its rows in a finer order.
func lastOrdering(n *plan.Node) *plan.Node {
	return append(incrementalSorts(n), orderedInput(n))[0]
}

// visitSortInput counts what an Incremental Sort read before it was stopped: the rest of its last row's group, and one row more.
// Unless a LIMIT bounds it, it may have read a whole batch of small groups. It reports whether the reading can be modelled.
func (a *analyser) visitSortInput(sort *plan.Node, bounded bool, s scope) bool {
	input := inputs(sort)[0]
	if read, returned := input.Rows.Mean, sort.Rows.Mean; read > returned && returned > 0 && len(sort.PresortedKey) > 0 {
		keys, restore := sort.SortKey[:min(len(sort.PresortedKey), len(sort.SortKey))], a.unstop(input)
		count := func(n *plan.Node, low, high float64) {
			a.emit(n, s, measurement{kind: "position", low: low, high: high, perView: true, quiet: true,
				change: func(b branch) (branch, error) { return a.upToGroup(input, keys, returned, b) }})
		}
		if !bounded && read-returned <= sortBatch {
			count(input, 0, read-1)
		} else {
			count(input, read-1, read-1)
			// The same groups end where the scan did, apart from the rows before the next that passed.
			if scan := orderedInput(input); scan != nil && scan.Loops == 1 && rowsRead(scan) > read {
				unfiltered, scanned := a.variant(scan), rowsRead(scan)
				unfiltered.Filter = ""
				count(unfiltered, math.Floor(scanned-scanned/read), scanned-1)
			}
		}
		restore()
	}
	a.visitStopped(input, s)
	_, cut := a.prefixes[lastOrdering(input)]
	return cut || appendBelow(input) != nil
}

// upToGroup keeps the rows whose keys are no later than those of an input's row in that place.
func (a *analyser) upToGroup(input *plan.Node, keys []string, place float64, b branch) (branch, error) {
	all, err := a.describe(input, branch{share: 1})
	if err != nil || len(all) == 0 {
		return b, cmp.Or(err, errNoOrder)
	}
	own, err := a.position(keys, b)
	if err != nil {
		return b, err
	}
	early, err := among(all, all[0], place, func(row branch) ([]*view.Expr, error) { return a.place(keys, row) })
	if err != nil {
		return b, err
	}
	early.Args = own[:len(keys)] // so that no tie is broken
	return b.where(early), nil
}
