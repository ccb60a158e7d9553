package livecount

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Supplier is a subquery that reads one value from the changing table, such as a setting or the latest date.
// No change to those rows shows in a trial, since the value is held still.
type Supplier struct {
	Dims []*table.Dim
	rows func() []int32
}

// Rows returns the rows that the subquery reads now.
func (p *Supplier) Rows() []int32 { return p.rows() }

// suppliers finds them in a block.
func (s *State) suppliers(b *view.Block) (found []*Supplier) {
	b.Walk(func(e *view.Expr) bool {
		if e.Correlated() || !slices.Contains([]view.Op{view.First, view.Lookup, view.Min, view.Max}, e.Op) {
			return true
		}
		for _, part := range e.Parts {
			for _, source := range part.Sources {
				if source.Table == s.changing.Def {
					found = append(found, s.supplier(part, source))
				}
			}
		}
		return false
	})
	return found
}

func (s *State) supplier(part *view.Block, source *view.Source) *Supplier {
	var rows []int32
	walk := s.join(part, scope{}, goal{needed: []*view.Source{source}, visit: func(inner scope) number {
		row := inner[source]
		return func() float64 { rows = append(rows, *row); return 1 }
	}})
	return &Supplier{Dims: s.dimsRead(source, part), rows: func() []int32 {
		rows, s.limit = rows[:0], s.steps+s.allowance(part)
		walk()
		return rows
	}}
}

// TryRefreshed makes the changes if they lower the cost of all misses once the held values are taken again.
func (s *State) TryRefreshed(changes []Change) bool {
	s.Refresh()
	before := s.Cost()
	if !s.force(changes) {
		return false
	}
	if s.Refresh(); s.Cost() < before-leastGain {
		return true
	}
	s.force(changes) // they now hold the former codes
	s.Refresh()
	return false
}

func (s *State) force(changes []Change) bool {
	s.begin(changes)
	s.countAssumed(changes)
	s.trial.unlimited = true
	done := s.measure(changes, func(int) uint64 { return ^uint64(0) })
	s.trial.unlimited = false
	s.conclude(changes, done)
	return done
}

// Cost returns the cost of all misses.
func (s *State) Cost() (sum float64) {
	for _, tally := range s.Tallies {
		sum += tally.Cost()
	}
	return sum
}

// Refresh takes the uncorrelated subqueries again, and counts anew what depends on them.
func (s *State) Refresh() {
	for _, tally := range s.Tallies {
		s.RefreshTally(tally)
	}
}

// RefreshTally is Refresh for one count.
func (s *State) RefreshTally(tally *Tally) {
	for _, t := range tally.terms {
		outdated := s.outdated(t)
		if len(outdated) == 0 {
			continue
		}
		if tally.Measure == view.Rows && len(tally.terms) == 1 {
			tally.Count = tally.inherited
		} else {
			s.countTerms([]*term{t}, -1)
		}
		for held, value := range outdated {
			held.value = value
			clear(held.byKey)
		}
		s.epoch++
		s.countTerms([]*term{t}, 1)
	}
}

// outdated returns the term's snapshots that no longer hold, with their present values.
func (s *State) outdated(t *term) (outdated map[*snapshot][]float64) {
	if len(t.snapshots) == 0 || !t.tally.counted || t.tally.Err != nil {
		return nil
	}
	outdated = map[*snapshot][]float64{}
	for _, held := range t.snapshots {
		if !slices.ContainsFunc(held.reads, func(dim *table.Dim) bool { return s.changed[dim] > t.refreshed }) {
			continue
		}
		if held.byKey != nil {
			outdated[held] = nil
		} else if value := held.compute(); slices.Compare(value, held.get()) != 0 {
			outdated[held] = value
		}
	}
	t.refreshed = s.version
	return outdated
}
