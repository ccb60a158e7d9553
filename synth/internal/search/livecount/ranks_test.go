package livecount

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestRanksAgreeWithSearching(t *testing.T) {
	value := rapid.OneOf(rapid.Float64(), rapid.Map(rapid.IntRange(-30, 30), func(i int) float64 { return float64(i) }),
		rapid.SampledFrom([]float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), math.SmallestNonzeroFloat64}))
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOf(value).Draw(t, "values")
		r, sorted := newRanks(values), slices.Compact(slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(values), math.IsNaN))))
		for _, probe := range append(rapid.SliceOf(value).Draw(t, "probes"), values...) {
			if got, want := r.of(probe), slices.Index(sorted, probe); int(got) != want {
				t.Fatalf("%g has rank %d, want %d", probe, got, want)
			}
		}
	})
}
