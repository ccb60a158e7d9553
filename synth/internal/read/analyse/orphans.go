package analyse

import (
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// covers reports whether, by the statistics, a parent's columns could supply all the values of a child's. Last year's rates cannot for ten years' payments.
func (f *keyFinder) covers(child *catalog.Table, key catalog.Constraint) bool {
	const sampleError, margin, strayShare = 2, 0.02, 0.05
	for i, name := range key.Columns {
		own, values := child.Column(name), 0.0
		wanted, offered := f.sampledPlaces(own), []float64(nil)
		for _, parent := range f.leaves[key.References] {
			if theirs := parent.Column(key.ReferencedColumns[i]); theirs != nil {
				values, offered = values+theirs.Stats.DistinctIn(estimatedRows(parent)), append(offered, f.sampledPlaces(theirs)...)
			}
		}
		if values == 0 || own.Stats.DistinctIn(estimatedRows(child)) > sampleError*values {
			return false
		}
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
func (f *keyFinder) showsOrphans(c *view.Constraint, table *catalog.Table, key catalog.Constraint) bool {
	if c.Measure != view.Rows || !c.Reads()[table] {
		return false
	}
	// What a count shows of one partition is taken to hold for its siblings.
	along := func(block *view.Block, child, parent *view.Source) bool {
		return (child.Table == table || len(table.Parents) > 0 && slices.Equal(child.Table.Parents, table.Parents)) &&
			slices.Contains(f.leaves[key.References], parent.Table) && slices.Equal(equated(block, child, parent, key.ReferencedColumns), key.Columns)
	}
	leastOf, least := map[string]float64{}, 0.0 // the same rows may meet each of the parent's partitions in turn
	eachJoin(c, func(block *view.Block, child, parent *view.Source) {
		if along(block, child, parent) {
			rest, rows := f.leastJoined(block, child, parent, key)
			if earlier, known := leastOf[rest.Key()]; !known || rows < earlier {
				leastOf[rest.Key()], least = rows, least+rows-earlier
			}
		}
	})
	return c.High < least || c.Low > 0 && !slices.ContainsFunc(c.Terms, func(term view.Term) bool {
		return !slices.ContainsFunc(term.Conds, func(cond *view.Expr) bool {
			part := soughtInVain(cond)
			return part != nil && len(part.Sources) == 1 && len(conditionsOn(part, part.Sources[0])) == 0 &&
				slices.ContainsFunc(term.Sources, func(child *view.Source) bool { return along(part, child, part.Sources[0]) })
		})
	})
}

// soughtInVain returns the rows, or their first partition, of which a condition wants none. Else it returns nil.
func soughtInVain(cond *view.Expr) *view.Block {
	switch {
	case cond.Op == view.Not && cond.Args[0].Op == view.Exists && len(cond.Args[0].Parts) > 0:
		return cond.Args[0].Parts[0]
	case cond.Op == view.Lookup && strings.HasSuffix(cond.Parts[0].Outputs[0].SQL, " IS NULL"):
		return cond.Parts[0]
	}
	return nil
}

// leastJoined returns a join without the parent, and about the fewest rows that it can have with it. That is 0 if the plans do not tell.
// Children can prefer the parents that fail a filter, but hardly more than twofold.
func (f *keyFinder) leastJoined(block *view.Block, child, parent *view.Source, key catalog.Constraint) (*view.Block, float64) {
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
	least := sampleError * f.rowsOf(rest) * max(2*f.rowsOf(own)/max(estimatedRows(parent.Table), 1)-1, 0)
	for _, name := range key.Columns {
		if stats := child.Table.Column(name).Stats; stats != nil {
			least *= 1 - float64(stats.NullShare)
		}
	}
	return rest, least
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
