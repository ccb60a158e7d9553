package analyse

import (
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
		if !bounded && read-returned <= sortBatch {
			a.countGroupsUpTo(input, keys, returned, measurement{high: read - 1}, s)
		} else {
			a.countGroupsUpTo(input, keys, returned, measurement{low: read - 1, high: read - 1}, s)
			// The same groups end where the scan did, apart from the rows before the next that passed.
			if scan := orderedInput(input); scan != nil && scan.Loops == 1 && rowsRead(scan) > read {
				unfiltered, scanned := a.variant(scan), rowsRead(scan)
				unfiltered.Filter = ""
				within := math.Ceil(scanned * (returned + read - 1) / (2 * read))
				a.countGroupsUpTo(unfiltered, keys, within, measurement{low: math.Floor(scanned - scanned/read), high: scanned - 1}, s)
			}
		}
		restore()
	}
	a.visitStopped(input, s)
	_, cut := a.prefixes[lastOrdering(input)]
	return cut || appendBelow(input) != nil
}

// countGroupsUpTo counts an operator's rows whose keys are no later than those of the row in that place.
func (a *analyser) countGroupsUpTo(n *plan.Node, keys []string, place float64, m measurement, s scope) {
	m.kind, m.perView, m.quiet = "position", true, true
	m.change = func(b branch) (branch, error) {
		all, err := a.describe(n, branch{share: 1})
		if err != nil {
			return b, err
		}
		early, err := among(all, b, place, func(row branch) ([]*view.Expr, error) {
			row.sources = nil // so that no tie is broken
			return a.position(keys, row)
		})
		return b.where(early), err
	}
	a.emit(n, s, m)
}
