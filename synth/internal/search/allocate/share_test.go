package allocate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"

	"pgregory.net/rapid"
)

func TestShareKeepsTheTotalTheLimitAndTheValuesInUse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		weights := rapid.SliceOfN(rapid.SampledFrom([]float64{0, 0.01, 1, 7, 1000}), 1, 40).Draw(t, "weights")
		limit := rapid.SampledFrom([]int32{1, 7, math.MaxInt32}).Draw(t, "limit")
		total := rapid.Int64Range(0, min(5000, int64(limit)*int64(len(weights)))).Draw(t, "total")
		shares := Share(weights, total, limit, rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)))
		sum := int64(0)
		for i, share := range shares {
			sum += int64(share)
			if share < 0 || share > limit || share == 0 && weights[i] > 0 && total >= int64(len(weights)) {
				t.Fatalf("share %d of %v is out of bounds", i, shares)
			}
		}
		if sum != total {
			t.Fatalf("%v sums to %d", shares, sum)
		}
	})
}

func TestRescaleKeepsProportions(t *testing.T) {
	counts := []int32{5, 100, 200, 0, 700}
	rescale(counts, []uint32{1, 2, 3, 4}, 3000, 3, math.MaxInt32, rand.New(rand.NewPCG(1, 2)))
	if want := []int32{5, 300, 600, 0, 2100}; !slices.Equal(counts, want) {
		t.Errorf("got %v, want %v", counts, want)
	}
}

func TestFusionKeepsTheNumberOfDistinctValues(t *testing.T) {
	// Each of 100 values occurs once. Half the rows of one class move to another, which has values to spare.
	dim := &table.Dim{Counts: make([]int32, 201), Usual: 4, Max: math.MaxInt32}
	members := make([][]uint32, 3)
	for code := uint32(1); code <= 200; code++ {
		members[1+code%2], dim.Counts[code] = append(members[1+code%2], code), int32(code/2%2)
	}
	a := &Allocator{Random: rand.New(rand.NewPCG(1, 2))}
	if got := a.codesInUse(dim, members, []int64{0, 50, 50}, []int64{0, 25, 75}); !slices.Equal(got, []int{0, 25, 75}) {
		t.Errorf("the classes use %v values, want 25 and 75", got)
	}
}
