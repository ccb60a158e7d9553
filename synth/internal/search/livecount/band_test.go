package livecount

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestABandHoldsEveryRowThatPasses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const size = 30
		anyValue := rapid.SampledFrom([]float64{math.NaN(), 0, 1, 2, 3, 4, 5, 6})
		bounds := make([]*bound, rapid.IntRange(1, 3).Draw(t, "bounds"))
		for i := range bounds {
			keys := rapid.SliceOfN(anyValue, size, size).Draw(t, "keys")
			bounds[i] = &bound{key: func(row int32) float64 { return keys[row] }, value: constant(anyValue.Draw(t, "value")), upper: rapid.Bool().Draw(t, "upper")}
		}
		found := between(bounds, sortWithin(bounds, size))
		for row := range int32(size) {
			passes := !slices.ContainsFunc(bounds, func(limit *bound) bool {
				return !(limit.upper && limit.key(row) <= limit.value() || !limit.upper && limit.key(row) >= limit.value())
			})
			if has := slices.Contains(found, row); passes && !has || len(bounds) == 1 && has && !passes {
				t.Fatalf("row %d passes: %t, and is in the band: %t", row, passes, has)
			}
		}
	})
}
