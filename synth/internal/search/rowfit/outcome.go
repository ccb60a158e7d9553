package rowfit

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
)

// maxDescription keeps an IN list of thousands out of reports.
const maxDescription = 400

// outcomes reports on the counts that the plans showed.
func (f *fitter) outcomes() []workload.Outcome {
	var all []workload.Outcome
	for _, q := range f.totals {
		tally := q.tally
		if tally.Firmness == view.Hard || tally.Kind == view.HintKind {
			continue
		}
		o := workload.Outcome{
			Queries: tally.Queries, Kind: tally.Kind, Description: describe(tally), Columns: constrainedColumns(tally.Constraint),
			Low: int64(tally.Low), High: -1, Reached: int64(math.Round(tally.Count)), Status: workload.Missed,
		}
		if !math.IsInf(tally.High, 1) {
			o.High = int64(tally.High)
		}
		switch obstacle := tally.Obstacle; {
		case tally.Err != nil:
			o.Status, o.Reached, o.Reason = workload.NotModelled, 0, tally.Err.Error()
		case slices.Contains(q.kinds, slicing.Estimated):
			o.Status, o.Reached, o.Reason = workload.NotModelled, 0, "it was fitted in slices, with an estimate of its subquery or its order"
		case tally.Conflict != "":
			o.Reason = "the captures conflict: " + tally.Conflict
		case view.Miss(tally.Count, tally.Low, tally.High) == 0:
			o.Status = workload.Met
		case obstacle == nil || obstacle == tally:
			o.Reason = "the search found no change that brings it nearer"
		case obstacle.Firmness == view.Hard:
			o.Reason = "it conflicts with " + obstacle.Name
		default:
			o.Reason = fmt.Sprintf("it conflicts with a count of query %s: %s", strings.Join(obstacle.Queries, ", "), describe(obstacle))
		}
		all = append(all, o)
	}
	return append(all, f.Skipped...)
}

func describe(tally *livecount.Tally) string {
	text := []rune(tally.String())
	if len(text) > maxDescription {
		return string(text[:maxDescription]) + "…"
	}
	return string(text)
}

// constrainedColumns lists the columns that a constraint's predicates test.
func constrainedColumns(c *view.Constraint) []workload.ColumnRef {
	var columns []workload.ColumnRef
	for _, cond := range c.Terms[0].Conds {
		cond.Walk(func(e *view.Expr) bool {
			if e.Op == view.Leaf || e.Op == view.Ordinal {
				ref := workload.ColumnRef{Schema: e.Source.Table.Name.Schema, Table: e.Source.Table.Name.Name, Column: e.Column}
				if !slices.Contains(columns, ref) {
					columns = append(columns, ref)
				}
			}
			return e.Op != view.Equal
		})
	}
	return columns
}
