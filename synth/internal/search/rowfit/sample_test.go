package rowfit

import (
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// The first estimate is ANALYZE's for order lines that lie in the order of their orders, 4 to each on average.
func TestDistinctValuesOfAClusteredColumn(t *testing.T) {
	for name, c := range map[string]struct {
		rows, pages, estimate, correlation, least, most float64
	}{
		"small groups":         {59_986_668, 1_124_542, 425_658, 1, 11e6, 16e6},
		"in no order":          {59_986_668, 1_124_542, 425_658, 0.01, 425_658, 425_658},
		"groups of many pages": {59_986_668, 1_124_542, 500, 1, 500, 520},
		"all pages sampled":    {1_000_000, 20_000, 250_000, 1, 250_000, 250_000},
	} {
		def := &catalog.Table{Size: catalog.Size{RelPages: int64(c.pages), RelTuples: c.rows}}
		stats := &catalog.Stats{Distinct: float32(c.estimate), Slots: []catalog.Slot{
			{Kind: catalog.Histogram, Values: make([]string, 101)}, {Kind: catalog.Correlation, Numbers: []float32{float32(c.correlation)}},
		}}
		if got := unclustered(def, stats, c.rows); got < c.least || got > c.most {
			t.Errorf("%s: %.0f values, want %.0f to %.0f", name, got, c.least, c.most)
		}
	}
}
