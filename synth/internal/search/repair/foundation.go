package repair

import (
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// glaring is the severity from which a count comes before those that rest on it, and may overdraw its table's effort.
const glaring = 0.4

// reading is one value that a count takes from a table.
type reading struct {
	table       *catalog.Table
	column, sql string
}

func (p *pursuit) readings() map[reading]bool {
	if p.read == nil {
		p.read = map[reading]bool{}
		for _, term := range p.tally.Terms {
			term.Walk(func(e *view.Expr) bool {
				if e.Op == view.Leaf {
					p.read[reading{e.Source.Table, e.Column, e.SQL}] = true
				}
				return true
			})
		}
	}
	return p.read
}

func (p *pursuit) glares() bool {
	return p.tally.Firmness == view.Observed && p.tally.Measure == view.Rows && p.tally.Severity() > glaring
}

// restsOn reports whether a count narrows or groups the rows of another of its query. Meeting that one then moves this one too.
func (p *pursuit) restsOn(other *pursuit) bool {
	own, theirs := p.readings(), other.readings()
	if len(theirs) > len(own) || len(theirs) == len(own) && p.tally.Measure == view.Rows ||
		!slices.ContainsFunc(other.tally.Queries, func(id string) bool { return slices.Contains(p.tally.Queries, id) }) {
		return false
	}
	for r := range theirs {
		if !own[r] {
			return false
		}
	}
	return true
}

// next returns the count that promises most, or the lowest that it rests on if that is far off and within reach. It is nil if none is worth a step.
func next(chosen []*pursuit) (best *pursuit) {
	var urgent []*pursuit
	most := 0.0
	for _, p := range chosen {
		promise := p.promise()
		if promise > most {
			best, most = p, promise
		}
		if promise >= 1 && p.glares() {
			urgent = append(urgent, p)
		}
	}
	for _, p := range urgent {
		if best.restsOn(p) {
			best = p
		}
	}
	return best
}
