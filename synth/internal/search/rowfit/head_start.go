package rowfit

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
)

// The first slice takes on a count of up to mostHeadStart, and of up to that share of its rows. Both were set by trial.
const mostHeadStart, headStartShare = 1000, 0.01

// giveHeadStarts moves small counts to the first slice. What it misses is made up, while a later slice's
// miss stays. And a few groups are best found by one slice, which knows which of them it has.
func (f *fitter) giveHeadStarts(quotas []*quota) {
	byQuery := map[string][]*quota{}
	for _, q := range quotas {
		if slices.Contains(q.kinds, slicing.Summed) {
			q.headStart = f.roomInFirst(q.tally.Terms[slices.Index(q.kinds, slicing.Summed)].Block)
			for _, query := range q.tally.Queries {
				byQuery[query] = append(byQuery[query], q)
			}
		}
	}
	// Children lie in their parents' slices. So 3 parts take all their order lines along, and 200 parts with 6,000 lines stay spread.
	along, spread := map[*quota]bool{}, map[*quota]bool{}
	for _, related := range byQuery {
		for _, q := range related {
			own := q.tally.Low
			if own >= q.headStart*float64(f.slice.Count) {
				continue
			}
			few, marks := own < min(q.headStart, float64(f.slice.Count)), spread
			if few {
				marks = along
			}
			// A count that only looks the rows up, as under NOT EXISTS, is mostly of others and cannot go along.
			dependent := slices.DeleteFunc(slices.Clone(related), func(other *quota) bool {
				return !narrows(other.tally.Constraint, q.tally.Constraint) && (few || !looksUp(other.tally.Constraint, q.tally.Constraint))
			})
			if slices.ContainsFunc(dependent, func(other *quota) bool { return other.tally.Low > max(own, other.headStart) }) {
				for _, other := range dependent {
					marks[other] = true
				}
			}
		}
	}
	for q := range spread {
		q.headStart = 0
	}
	for q := range along {
		q.headStart = math.Inf(1)
	}
}

func (f *fitter) roomInFirst(block *view.Block) float64 {
	if slices.ContainsFunc(block.Conds, func(cond *view.Expr) bool { return f.apartOrigin(cond) != nil || testsGroupSize(cond) }) {
		return 0 // the values decide the slices
	}
	room := float64(mostHeadStart)
	for _, def := range block.Tables() {
		if f.plan.Sliced(def) {
			room = min(room, math.Floor(headStartShare*float64(f.tables[def].Rows)))
		}
	}
	return room
}

// testsGroupSize reports whether a condition compares how many rows share a value. The statistics say that, and each slice has its part of the common values.
func testsGroupSize(cond *view.Expr) bool {
	return slices.ContainsFunc(cond.Args, func(e *view.Expr) bool {
		return e.Op == view.Count && len(e.Parts[0].Sources) == 1 && len(e.Parts[0].Conds) == 1 && e.Parts[0].Conds[0].Op == view.Equal
	})
}

// narrows reports whether one count is the other, or counts what is joined to the other's rows, as far as their conditions tell.
func narrows(c, base *view.Constraint) bool {
	own, wider := c.Terms[0].Block, base.Terms[0].Block
	return c == base || base.Measure == view.Rows && len(own.Sources) > len(wider.Sources) && includes(own, wider)
}

// looksUp reports whether a count has a subquery over another's rows.
func looksUp(c, base *view.Constraint) (found bool) {
	c.Terms[0].Walk(func(e *view.Expr) bool {
		found = found || slices.ContainsFunc(e.Parts, func(part *view.Block) bool { return includes(part, base.Terms[0].Block) })
		return !found
	})
	return found && base.Measure == view.Rows
}

// includes reports whether a block has all the tables and conditions of another.
func includes(own, wider *view.Block) bool {
	missing := func(cond *view.Expr) bool {
		return !slices.ContainsFunc(own.Conds, func(other *view.Expr) bool {
			return other.Op == cond.Op && (cond.Op != view.Leaf || other.Source.Table == cond.Source.Table && other.Column == cond.Column && other.SQL == cond.SQL)
		})
	}
	return !slices.ContainsFunc(wider.Conds, missing) && !slices.ContainsFunc(wider.Sources, func(source *view.Source) bool { return !slices.Contains(own.Tables(), source.Table) })
}
