package infer

import (
	"math"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// correction scales the estimate of each scan with a parameter, so that the plan does the work of an average call.
func (q *query) correction() float64 {
	if q.Averages == nil {
		return 1
	}
	scans, fetched, proportional, indexed := 0.0, 0.0, q.plan.Root.EstimatedRows > 0, true
	q.plan.Root.Walk(func(n *plan.Node) {
		switch n.Type {
		case "Aggregate", "Group", "Unique", "Limit", "SetOp":
			proportional = false
		case "Seq Scan", "Index Only Scan":
			indexed = false
		}
		if n.Relation != "" && strings.Contains(n.Filter+n.IndexCond+n.RecheckCond, "$") {
			scans++
		}
		if n.Relation != "" {
			fetched += n.EstimatedRows
		}
	})
	switch {
	case scans > 0 && proportional:
		return math.Pow(q.Averages.Rows/q.plan.Root.EstimatedRows, 1/scans)
	case scans > 0 && indexed: // a page holds at least one of the rows that are fetched
		return math.Pow(max(1, q.Averages.Blocks/(fetched+pagesPerLookup)), 1/scans)
	}
	return 1
}

const pagesPerLookup = 4
