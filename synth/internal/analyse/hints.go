package analyse

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/column"
	"github.com/pgrepro/pgrepro/synth/internal/view"
)

// hints derives constraints on parent tables from counts over joins. Parents are
// fitted first and then stay as they are, so they must leave their children room.
func hints(constraints []*view.Constraint, sizes map[*catalog.Table]int64) []*view.Constraint {
	counts := map[string]float64{}
	for _, c := range constraints {
		if c.Measure == view.Rows && len(c.Terms) == 1 && !math.IsInf(c.High, 1) {
			counts[c.Terms[0].Key()] = (c.Low + c.High) / 2
		}
	}
	var derived []*view.Constraint
	for _, c := range constraints {
		if c.Kind == "pages" {
			continue
		}
		if c.Measure == view.Distinct {
			derived = append(derived, varietyHints(c)...)
		}
		stopsEarly := slices.ContainsFunc(c.Terms[0].Conds, func(cond *view.Expr) bool { return cond.Op == view.Prefix })
		if len(c.Terms) != 1 || len(c.Terms[0].Sources) < 2 || len(c.Terms[0].Weights) > 0 || stopsEarly {
			continue
		}
		if c.Measure == view.Distinct {
			derived = append(derived, dependencyHints(c, counts, sizes)...)
		} else {
			derived = append(derived, skewHints(c, sizes)...)
		}
	}
	// A child can leave some of its parents' keys unused, but cannot add any, so the larger demand stands.
	slices.SortStableFunc(derived, func(a, b *view.Constraint) int { return cmp.Compare(b.Low, a.Low) })
	kept := map[string]*view.Constraint{}
	return slices.DeleteFunc(derived, func(c *view.Constraint) bool {
		first := kept[c.Key()]
		if first == nil {
			kept[c.Key()] = c
		} else if math.IsInf(first.High, 1) {
			first.High = max(first.Low, c.High)
		}
		return first != nil
	})
}

// varietyHints asks a table that gives all of a join's group keys to have that many among the rows it lets through.
func varietyHints(c *view.Constraint) []*view.Constraint {
	var own *view.Block
	for _, term := range c.Terms {
		keys := (&view.Block{Outputs: term.Outputs}).Free()
		if len(keys) == 0 || slices.ContainsFunc(term.Outputs, func(e *view.Expr) bool { return e.Op != view.Leaf || e.Source != keys[0].Source }) {
			return nil
		}
		block := &view.Block{Sources: []*view.Source{keys[0].Source}, Conds: conditionsOn(term.Block, keys[0].Source), Outputs: term.Outputs}
		if own != nil && own.Key() != block.Key() || len(term.Tables()) == 1 {
			return nil
		}
		own = block
	}
	return []*view.Constraint{hint(c, view.Distinct, own, c.Low, math.Inf(1))}
}

func hint(from *view.Constraint, measure view.Measure, block *view.Block, low, high float64) *view.Constraint {
	return &view.Constraint{
		Measure: measure, Terms: []view.Term{{Block: block, Share: 1}}, Low: low, High: high,
		Firmness: view.Hint, Kind: "hint", Queries: slices.Clone(from.Queries[:1]),
	}
}

// skewHints asks that the parents which pass a filter be ones that have enough children, by the child's
// common values. If one tenant has a quarter of all rows, the tenant found by name must be that one.
func skewHints(c *view.Constraint, sizes map[*catalog.Table]int64) []*view.Constraint {
	block := c.Terms[0].Block
	if len(block.Sources) != 2 {
		return nil
	}
	for i, child := range block.Sources {
		parent := block.Sources[1-i]
		key := block.ForeignKey(child, parent)
		if key == nil || len(key.Columns) != 1 {
			continue
		}
		fanOut := fanOutSQL(child.Table.Column(key.Columns[0]).Stats, float64(sizes[child.Table]), float64(sizes[parent.Table]))
		filter := conditionsOn(block, parent)
		if fanOut == "" || len(filter) == 0 {
			continue
		}
		high := math.Inf(1)
		if len(block.Conds) == len(filter)+1 {
			high = math.Ceil(c.High * 1.1)
		}
		weight := &view.Expr{Op: view.Leaf, Source: parent, Column: key.ReferencedColumns[0], SQL: fanOut}
		parents := &view.Block{Sources: []*view.Source{parent}, Conds: filter, Weights: []*view.Expr{weight}}
		return []*view.Constraint{hint(c, view.Rows, parents, math.Floor(c.Low*0.9), high)}
	}
	return nil
}

// fanOutSQL returns the number of children by key, or "" if no parent has many times the average.
func fanOutSQL(stats *catalog.Stats, children, parents float64) string {
	common := stats.Slot(catalog.CommonValues)
	if len(common.Values) == 0 || len(common.Values) != len(common.Numbers) || common.Numbers[0] < 0.005 || float64(common.Numbers[0])*parents < 3 {
		return ""
	}
	var sql strings.Builder
	rest := 1 - float64(stats.NullShare)
	sql.WriteString("CASE " + column.Variable)
	for i, value := range common.Values {
		fmt.Fprintf(&sql, " WHEN %s THEN %.0f", catalog.Literal(value), float64(common.Numbers[i])*children)
		rest -= float64(common.Numbers[i])
	}
	fmt.Fprintf(&sql, " ELSE %.0f END", max(rest, 0)*children/max(parents-float64(len(common.Values)), 1))
	return sql.String()
}

// conditionsOn returns the block's conditions that use no other source.
func conditionsOn(block *view.Block, source *view.Source) []*view.Expr {
	return slices.DeleteFunc(slices.Clone(block.Conds), func(cond *view.Expr) bool {
		free := cond.Free()
		return len(free) == 0 || len((&view.Block{Conds: []*view.Expr{cond}}).Tables()) > 0 || slices.ContainsFunc(free, func(ref *view.Expr) bool { return ref.Source != source })
	})
}

// keySide is one table's part of a join's group keys.
type keySide struct {
	block *view.Block
	// dependent and independent are its distinct keys if the filter's columns fix the keys, or have no bearing on them.
	dependent, independent float64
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
	// Among p possible keys, n rows at random meet p * (1 - exp(-n/p)).
	const mostDependent = -0.25
	low, high := mostDependent, 1.0
	for range 30 {
		middle, possible := (low+high)/2, 1.0
		for _, side := range sides {
			possible *= side.keys(middle)
		}
		if possible*-math.Expm1(-rows/possible) < c.High {
			low = middle
		} else {
			high = middle
		}
	}
	if low == mostDependent {
		return nil // the filters do not explain so few groups: the joined rows do, which come several to a key
	}
	largest := slices.MaxFunc(block.Sources, func(a, b *view.Source) int { return cmp.Compare(sizes[a.Table], sizes[b.Table]) })
	var derived []*view.Constraint
	for _, side := range sides {
		// The largest table is fitted to the count itself.
		if keys := math.Round(side.keys(low)); keys < 0.6*side.independent && side.block.Sources[0] != largest {
			derived = append(derived, hint(c, view.Distinct, side.block, keys, keys))
		}
	}
	return derived
}

func sideOf(block *view.Block, source *view.Source, counts map[string]float64, rows float64) (keySide, bool) {
	filtered := &view.Block{Sources: []*view.Source{source}, Conds: conditionsOn(block, source)}
	passing, known := counts[filtered.Key()]
	if !known {
		passing = rows
	}
	keys := 1.0
	for _, key := range block.Outputs {
		if key.Source == source {
			filtered.Outputs = append(filtered.Outputs, key)
			keys = min(rows, keys*max(1, source.Table.Column(key.Column).Stats.DistinctIn(rows)))
		}
	}
	side := keySide{block: filtered, dependent: keys * passing / max(rows, 1), independent: min(keys, passing)}
	onKeys := func(ref *view.Expr) bool {
		return slices.ContainsFunc(filtered.Outputs, func(key *view.Expr) bool { return key.Column == ref.Column })
	}
	if slices.ContainsFunc(filtered.Conds, func(cond *view.Expr) bool { return slices.ContainsFunc(cond.Free(), onKeys) }) {
		side.independent = side.dependent
	}
	return side, len(filtered.Outputs) > 0
}
