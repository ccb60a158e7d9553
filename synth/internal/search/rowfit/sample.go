package rowfit

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// sampleRows is how many rows ANALYZE reads at the default statistics target.
const sampleRows = 30000

// denoised drops a column's common values if chance alone could have put them there. Of a
// million parents with four children each, some are sampled thrice, and would get 600 children.
func denoised(def *catalog.Column, rows int64) *catalog.Column {
	common := def.Stats.Slot(catalog.CommonValues).Numbers
	if len(common) == 0 || rows <= sampleRows || enumerated(def) {
		return def
	}
	expected := sampleRows * (1 - float64(def.Stats.NullShare)) / max(def.Stats.DistinctIn(float64(rows)), 1)
	if float64(common[0])*sampleRows > expected+4.5*math.Sqrt(expected)+4 {
		return def
	}
	copied, stats := *def, *def.Stats
	stats.Slots = slices.DeleteFunc(slices.Clone(stats.Slots), func(slot catalog.Slot) bool { return slot.Kind == catalog.CommonValues })
	copied.Stats = &stats
	return &copied
}

// nullsLike returns the first of the columns that are probably NULL in the same rows as this one, such as the parts of an address, or nil.
// The sample then gives two of them the very same share, or many of them nearly the same. A row with any NULL takes more room, so this decides a table's size.
func nullsLike(def *catalog.Table, column *catalog.Column) *catalog.Column {
	const many, leastRows = 5, 30
	if column.Stats == nil {
		return nil
	}
	share, sampled := float64(column.Stats.NullShare), min(def.Size.RelTuples, sampleRows)
	within := func(gap float64) []*catalog.Column {
		return slices.DeleteFunc(slices.Clone(def.Columns), func(other *catalog.Column) bool {
			return other.Stats == nil || math.Abs(float64(other.Stats.NullShare)-share) > gap
		})
	}
	if min(share, 1-share)*sampled < leastRows {
		return nil
	} else if near := within(6 * math.Sqrt(share*(1-share)/sampled)); len(near) >= many {
		return near[0]
	} else if same := within(0); len(same) > 1 {
		return same[0]
	}
	return nil
}

// unclustered returns a column's distinct values, without the bias that physical order gives ANALYZE.
//
// It samples pages first. Of a table with 37 times the pages that it reads, it meets two rows of one page 37 times too often.
// So 60 million order lines, 4 to an order and next to each other, seem to be of 400,000 orders.
func unclustered(def *catalog.Table, stats *catalog.Stats, rows float64) float64 {
	distinct, correlation := stats.DistinctIn(rows), stats.Slot(catalog.Correlation).Numbers
	buckets := len(stats.Slot(catalog.Histogram).Values) - 1
	if distinct == 0 || buckets < 1 || len(correlation) == 0 || math.Abs(float64(correlation[0])) < 0.9 {
		return distinct
	}
	present := rows * (1 - float64(stats.NullShare))
	bias := float64(def.Size.RelPages) / (sampleRows * max(float64(buckets)/100, 1))
	perPage, seen := def.Size.RelTuples/float64(max(def.Size.RelPages, 1)), present/distinct
	if bias <= 1 || seen <= 1 {
		return distinct
	}
	// Of the pairs among g rows that lie together, about perPage / (perPage + g) share a page.
	low, high := 1.0, seen
	for range 40 {
		if g := (low + high) / 2; 1+(g-1)*(1+(bias-1)*perPage/(perPage+g)) < seen {
			low = g
		} else {
			high = g
		}
	}
	return present / high
}
