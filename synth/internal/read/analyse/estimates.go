package analyse

import (
	"math"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// meetEstimates asks that each filter and join of a plan that never ran pass at least most of the rows that the planner expected.
func (a *analyser) meetEstimates(root *plan.Node) {
	root.Walk(func(n *plan.Node) {
		if isJoin(n) || n.Relation != "" && strings.HasSuffix(n.Type, "Scan") && n.Filter+n.IndexCond+n.RecheckCond != "" {
			a.emit(n, scope{repeats: 1, processes: 1}, measurement{kind: "estimate", low: math.Ceil(0.8 * n.EstimatedRows), high: math.Inf(1), perView: true, weak: true, quiet: true})
		}
	})
}
