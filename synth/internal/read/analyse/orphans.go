package analyse

import (
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// covers reports whether, by the statistics, a parent's columns could supply all the values of a child's. Last year's rates cannot for ten years' payments.
func (f *keyFinder) covers(parent *catalog.Table, key []string, child *catalog.Table, columns []string) bool {
	const sampleError, margin, strayShare = 2, 0.02, 0.05
	for i, name := range columns {
		own, theirs := child.Column(name), parent.Column(key[i])
		if theirs.Stats == nil || own.Stats.DistinctIn(estimatedRows(child)) > sampleError*theirs.Stats.DistinctIn(estimatedRows(parent)) {
			return false
		}
		wanted, offered := f.sampledPlaces(own), f.sampledPlaces(theirs)
		if len(offered) == 0 {
			continue
		}
		low, high, all := slices.Min(offered), slices.Max(offered), float64(len(wanted))
		within := slices.DeleteFunc(wanted, func(place float64) bool { return place < low-margin*(high-low) || place > high+margin*(high-low) })
		if float64(len(within)) < (1-strayShare)*all {
			return false
		}
	}
	return true
}

// sampledPlaces returns a column's sampled values, if they are numbers or times.
func (s *schema) sampledPlaces(column *catalog.Column) (places []float64) {
	for _, text := range slices.Concat(column.Stats.Slot(catalog.Histogram).Values, column.Stats.Slot(catalog.CommonValues).Values) {
		if exact, ok := scalar.KindOf(s.base(column).Name.Name).Parse(text); ok {
			place, _ := exact.Float64()
			places = append(places, place)
		}
	}
	return places
}

// showsOrphans reports whether a count could not be met if each of the table's rows had its parent.
func (f *keyFinder) showsOrphans(c *view.Constraint, table *catalog.Table, key catalog.Constraint) (shown bool) {
	along := func(block *view.Block, child, parent *view.Source) bool {
		return child.Table == table && parent.Table.Name == key.References && slices.Equal(equated(block, child, parent, key.ReferencedColumns), key.Columns)
	}
	if table.Name == key.References || len(c.Terms) > 1 || c.Measure != view.Rows {
		return false
	}
	eachJoin(c, func(block *view.Block, child, parent *view.Source) {
		shown = shown || along(block, child, parent) && c.High < f.leastJoined(block, child, parent, key)
	})
	for _, cond := range c.Terms[0].Conds {
		if part := soughtInVain(cond); part != nil && c.Low > 0 && len(part.Sources) == 1 && len(conditionsOn(part, part.Sources[0])) == 0 {
			shown = shown || slices.ContainsFunc(c.Terms[0].Sources, func(child *view.Source) bool { return along(part, child, part.Sources[0]) })
		}
	}
	return shown
}

// soughtInVain returns the rows of which a condition wants none, or nil.
func soughtInVain(cond *view.Expr) *view.Block {
	switch {
	case cond.Op == view.Not && cond.Args[0].Op == view.Exists && len(cond.Args[0].Parts) == 1:
		return cond.Args[0].Parts[0]
	case cond.Op == view.Lookup && strings.HasSuffix(cond.Parts[0].Outputs[0].SQL, " IS NULL"):
		return cond.Parts[0]
	}
	return nil
}

// leastJoined returns about the fewest rows that a join along a key can have, or 0 if the plans do not tell.
// Children can prefer the parents that fail a filter, but hardly more than twofold.
func (f *keyFinder) leastJoined(block *view.Block, child, parent *view.Source, key catalog.Constraint) float64 {
	own := &view.Block{Sources: []*view.Source{parent}, Conds: conditionsOn(block, parent)}
	rest := &view.Block{Sources: slices.DeleteFunc(slices.Clone(block.Sources), func(source *view.Source) bool { return source == parent })}
	for _, cond := range block.Conds {
		others := slices.DeleteFunc(slices.Clone(cond.Args), func(e *view.Expr) bool {
			return e.Source == parent && slices.Contains(key.ReferencedColumns, e.Column)
		})
		switch {
		case cond.Op == view.Equal && len(others) < len(cond.Args):
			if len(others) > 1 {
				rest.Conds = append(rest.Conds, view.Apply(view.Equal, others...))
			}
		case !slices.Contains(own.Conds, cond) && (cond.Op != view.Exists || !slices.ContainsFunc(cond.Parts, func(part *view.Block) bool { return slices.Contains(part.Sources, parent) })):
			rest.Conds = append(rest.Conds, cond)
		}
	}
	const sampleError = 0.98
	least := sampleError * f.rowsOf(rest) * (2*f.rowsOf(own)/math.Max(estimatedRows(parent.Table), 1) - 1)
	for _, name := range key.Columns {
		if stats := child.Table.Column(name).Stats; stats != nil {
			least *= 1 - float64(stats.NullShare)
		}
	}
	return least
}

// rowsOf returns how many rows a block is known to have.
func (f *keyFinder) rowsOf(block *view.Block) float64 {
	if c := f.counts[view.Simplify(block).Key()]; c != nil && len(block.Free()) == 0 {
		return c.Low
	} else if len(block.Sources) == 1 && len(block.Conds) == 0 {
		return estimatedRows(block.Sources[0].Table)
	}
	return 0
}
