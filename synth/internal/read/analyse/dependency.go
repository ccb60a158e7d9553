package analyse

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// keySide is one table's part of a join's group keys.
type keySide struct {
	block *view.Block
	// dependent and independent are its distinct keys if the filter's columns fix the keys, or have no bearing on them.
	dependent, independent float64
	// nested is how many there are if one key fixes the others, as a brand does its category. least is that of an unfiltered table.
	nested, least float64
}

func (s keySide) keys(independence float64) float64 {
	return max(1, math.Pow(s.dependent, 1-independence)*math.Pow(s.independent, independence))
}

// dependencyHints shares out a join's group count among the filtered tables that give its keys.
// For example: 25 regions hold 1,000 cities, a query keeps one region, and groups by city and one
// of 7 years. It gets 280 groups, not 7,000, so the region's rows must hold only 40 cities.
func dependencyHints(c *view.Constraint, counts map[string]float64, sizes map[*catalog.Table]int64) []*view.Constraint {
	block := c.Terms[0].Block
	rows, known := counts[view.Simplify(&view.Block{Sources: block.Sources, Conds: block.Conds}).Key()]
	if !known || c.High > 0.8*rows || slices.ContainsFunc(block.Outputs, func(e *view.Expr) bool { return !e.Plain() }) {
		return nil
	}
	var sides []keySide
	for _, source := range block.Sources {
		if side, ok := sideOf(block, source, counts, float64(sizes[source.Table])); ok {
			sides = append(sides, side)
		}
	}
	// That one table's keys depend on each other is likelier than that a filter fixes a key. It is also the last resort.
	within := slices.Clone(sides)
	for i, side := range within {
		within[i].dependent = side.nested
	}
	low, inner := independence(sides, rows, c.High), independence(within, rows, c.High)
	if nearly := independence(within, rows, 2*c.High) > mostDependent; inner > 0 || low == mostDependent && nearly {
		sides, low = within, inner
	} else if low == mostDependent {
		return nil // the filters do not explain so few groups: the joined rows do, which come several to a key
	}
	largest := slices.MaxFunc(block.Sources, func(a, b *view.Source) int { return cmp.Compare(sizes[a.Table], sizes[b.Table]) })
	var derived []*view.Constraint
	for _, side := range sides {
		// The largest table is fitted to the count itself.
		if keys := math.Round(max(side.keys(low), side.least)); keys < 0.6*side.independent && side.block.Sources[0] != largest {
			derived = append(derived, hint(c, view.Distinct, side.block, keys, keys))
		}
	}
	return derived
}

const mostDependent = -0.25

// independence returns that at which so many rows make so many groups. Among p possible keys, n rows at random meet p * (1 - exp(-n/p)).
func independence(sides []keySide, rows, groups float64) float64 {
	low, high := mostDependent, 1.0
	for range 30 {
		middle, possible := (low+high)/2, 1.0
		for _, side := range sides {
			possible *= side.keys(middle)
		}
		if possible*-math.Expm1(-rows/possible) < groups {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

func sideOf(block *view.Block, source *view.Source, counts map[string]float64, rows float64) (keySide, bool) {
	filtered := &view.Block{Sources: []*view.Source{source}, Conds: conditionsOn(block, source)}
	passing, known := counts[filtered.Key()]
	if !known {
		passing = rows
	}
	keys, finest, tested := 1.0, 0.0, false
	for _, key := range block.Outputs {
		if key.Source != source {
			continue
		}
		values := max(1, source.Table.Column(key.Column).Stats.DistinctIn(rows))
		filtered.Outputs, keys = append(filtered.Outputs, key), min(rows, keys*values)
		if slices.ContainsFunc((&view.Block{Conds: filtered.Conds}).Free(), func(ref *view.Expr) bool { return ref.Column == key.Column }) {
			tested = true
		} else {
			finest = max(finest, values)
		}
	}
	share := passing / max(rows, 1)
	side := keySide{block: filtered, dependent: keys * share, independent: min(keys, passing)}
	if tested {
		side.independent = keys * share
	}
	if side.nested = side.independent; len(filtered.Outputs) > 1 {
		side.nested = cmp.Or(finest, keys) * share
	}
	if len(filtered.Conds) == 0 {
		side.least = finest
	}
	return side, len(filtered.Outputs) > 0
}

// finestKeyHints lets a count of groups wait for a parent that gives several of its keys, since one of them may fix the others,
// as a brand does its category. The joined rows themselves must have no more groups by that one alone.
func finestKeyHints(c *view.Constraint, sizes map[*catalog.Table]int64) []*view.Constraint {
	if len(c.Terms) > 1 || math.IsInf(c.High, 1) {
		return nil
	}
	block := *c.Terms[0].Block
	largest := slices.MaxFunc(block.Sources, func(a, b *view.Source) int { return cmp.Compare(sizes[a.Table], sizes[b.Table]) })
	values := func(key *view.Expr) float64 {
		return key.Source.Table.Column(key.Column).Stats.DistinctIn(float64(sizes[key.Source.Table]))
	}
	keys := block.Outputs
	identified := func(source *view.Source) bool { // by a key of the groups, so that its other columns add none
		return slices.ContainsFunc(source.Table.Columns, func(def *catalog.Column) bool {
			return source.Table.UniqueWithin([]string{def.Name}) && slices.ContainsFunc(keys, func(key *view.Expr) bool {
				return key.Source == source && key.Column == def.Name || block.Equates(key, view.Column(source, def.Name))
			})
		})
	}
	block.Outputs = slices.DeleteFunc(slices.Clone(keys), func(key *view.Expr) bool {
		return key.Op == view.Leaf && key.Source != largest && slices.ContainsFunc(keys, func(finer *view.Expr) bool {
			return finer.Plain() && finer.Source == key.Source && cmp.Or(cmp.Compare(values(finer), values(key)), cmp.Compare(finer.Column, key.Column)) > 0 &&
				!identified(key.Source)
		})
	})
	if c.Waits = len(block.Outputs) < len(keys); !c.Waits {
		return nil
	}
	derived := hint(c, view.Distinct, &block, 0, c.High)
	derived.Firmness = c.Firmness // it follows from the count, and is no guess
	return []*view.Constraint{derived}
}
