package allocate

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// nudgeShare is the share of a column's values by which two sampled histograms may be out of step.
const nudgeShare = 0.02

// nudge mends the rows that just break a CHECK between a column and those placed before it.
//
// Columns such as created_at <= updated_at lie closer together than their histograms are exact, so half the rows
// may break the rule. Each takes the nearest value that keeps it, which leaves both columns in physical order.
func (a *Allocator) nudge(dim *table.Dim) {
	rules := a.completed(dim, view.Hard)
	if len(rules) == 0 || dim.Ref != nil || dim.Unique {
		return
	}
	for row := range int32(dim.Table.Rows) {
		own := int(dim.Codes.Get(row))
		keepsRules := func(code int) bool {
			if code < 1 || code >= dim.Size() {
				return false
			}
			dim.Codes.Set(row, uint32(code))
			return !slices.ContainsFunc(rules, func(rule *livecount.Occurrence) bool {
				broken, _ := a.State.Inspect(rule, row)
				return broken > 0
			})
		}
		if own == 0 || keepsRules(own) {
			continue
		}
		code := nearest(own, int(nudgeShare*float64(dim.Size())), keepsRules)
		if dim.Banned(uint32(code)) {
			code = own
		}
		dim.Codes.Set(row, uint32(code))
	}
}

// completed returns the counts of single rows whose last dimension to be placed is this one.
func (a *Allocator) completed(dim *table.Dim, firmness view.Firmness) []*livecount.Occurrence {
	var rules []*livecount.Occurrence
	for _, tally := range a.State.Tallies {
		if tally.Firmness != firmness || !tally.Cheap() || len(tally.Occurrences) != 1 {
			continue
		}
		o := tally.Occurrences[0]
		if slices.Contains(o.Dims, dim) && !slices.ContainsFunc(o.Dims, func(other *table.Dim) bool { return !other.Placed }) {
			rules = append(rules, o)
		}
	}
	return rules
}

// nearest returns a number within reach that passes, next to one that fails. Without one it returns from, which fails.
func nearest(from, reach int, passes func(int) bool) int {
	for step := 1; step <= reach; step *= 2 {
		for _, sign := range []int{1, -1} {
			if !passes(from + sign*step) {
				continue
			}
			for failing := step / 2; step-failing > 1; {
				if middle := (failing + step) / 2; passes(from + sign*middle) {
					step = middle
				} else {
					failing = middle
				}
			}
			return from + sign*step
		}
	}
	return from
}
