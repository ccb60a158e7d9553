package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// counterparts finds what each dimension of a direct occurrence is compared with: another column of the row, or one that it joins to.
func (s *State) counterparts(o *Occurrence, b *view.Block) map[*table.Dim]func(row int32) float64 {
	found := map[*table.Dim]func(int32) float64{}
	b.Walk(func(e *view.Expr) bool {
		if refs := e.Free(); (e.Op == view.Less || e.Op == view.LessEqual) && len(refs) == 2 && refs[0].Op == view.Leaf && refs[1].Op == view.Leaf {
			for i, own := range refs {
				if dim, other := s.field(own).Dim, refs[1-i]; own.Source == o.Source && s.field(other).Dim != dim && found[dim] == nil {
					found[dim] = s.joinedValue(o.Source, other, b)
				}
			}
		}
		return len(e.Parts) == 0
	})
	return found
}

// joinedValue compiles a leaf's value for a row, whether or not that passes the block's filters. It is NaN if no equality leads to it.
func (s *State) joinedValue(source *view.Source, leaf *view.Expr, b *view.Block) func(row int32) float64 {
	bound, at := scope{}.with(source)
	value := constant(math.NaN())
	lookup := &view.Block{Sources: []*view.Source{leaf.Source}, Outputs: []*view.Expr{leaf}}
	for _, cond := range b.Conds {
		kept := restricted(cond, func(e *view.Expr) bool { return e.Op == view.Leaf && (e.Source == source || e.Source == leaf.Source) })
		if cond.Op == view.Equal && kept != nil && kept.Uses(source) && kept.Uses(leaf.Source) {
			lookup.Conds = append(lookup.Conds, kept)
		}
	}
	if leaf.Source == source {
		value = s.leaf(leaf, bound)
	} else if len(lookup.Conds) > 0 && slices.Contains(b.Sources, leaf.Source) {
		value = s.aggregate(&view.Expr{Op: view.First, Parts: []*view.Block{lookup}}, bound)
	}
	return func(row int32) float64 {
		*at, s.limit = row, s.steps+stepsPerCheapTrial
		return value()
	}
}
