package allocate

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// coupledRows is the miss from which a count is cheaper to meet here than by repair.
	coupledRows = 20_000
	// coupleSample is the number of rows on which a coupling is tried.
	coupleSample = 20_000
)

// couple brings a large count that compares the dimension with an earlier one near its aim.
//
// It takes some of the rows in the order of the earlier dimension, and deals them their own codes again, in
// ascending order but some way ahead or behind. That keeps both distributions, whatever the comparison is.
func (a *Allocator) couple(dim *table.Dim) {
	if dim.Ref != nil || dim.Unique || dim.Order.Sorted > 0.5 || dim.Order.Run > 1 || dim.Table.Rows < 10*coupledRows {
		return
	}
	for _, o := range a.completed(dim, view.Observed) {
		if len(o.Dims) == 2 && len(o.Factors) == 0 && len(o.Tally.Terms[0].Sources) == 1 {
			if earlier := o.Dims[1-slices.Index(o.Dims, dim)]; earlier.Ref == nil {
				a.coupleFor(o, dim, earlier)
				return // a second coupling would undo part of it
			}
		}
	}
}

func (a *Allocator) coupleFor(o *livecount.Occurrence, dim, earlier *table.Dim) {
	rows := float64(dim.Table.Rows)
	sample := a.inOrderOf(earlier, coupleSample/rows)
	passing := func() (share float64) {
		for _, row := range sample {
			value, _ := a.State.Inspect(o, row)
			share += value / float64(len(sample))
		}
		return share
	}
	before := passing()
	miss := view.Miss(o.Tally.Count+before*rows, o.Tally.AimLow, o.Tally.AimHigh)
	if math.Abs(miss) < coupledRows {
		return
	}
	own := codesOf(dim, sample)
	sorted := slices.Sorted(slices.Values(own))
	best, gain := 0.0, 0.0
	for _, shift := range []float64{0, 0.03, 0.97, 0.2, 0.8} {
		deal(dim, sample, sorted, shift)
		if g := (before - passing()) * math.Copysign(1, miss); g > gain {
			best, gain = shift, g
		}
	}
	if deal(dim, sample, own, 0); gain > 0 {
		chosen := a.inOrderOf(earlier, math.Abs(miss)/gain/rows)
		codes := codesOf(dim, chosen)
		slices.Sort(codes)
		deal(dim, chosen, codes, best)
	}
}

// closeRanges pairs one end of a range with the other in ascending order. The ranges are then as long in all as production's, and none is reversed.
func (a *Allocator) closeRanges(dim *table.Dim) {
	other := dim.OtherEnd
	if other == nil || !other.Placed || dim.Order.Sorted > max(0.5, other.Order.Sorted+0.1) || dim.Order.Strict || dim.Order.Run > 1 {
		return
	}
	rows := slices.DeleteFunc(a.inOrderOf(other, 1), func(row int32) bool { return other.Codes.Get(row) == 0 })
	codes := codesOf(dim, rows)
	slices.SortFunc(codes, func(x, y uint32) int { return cmp.Compare(x-1, y-1) }) // NULL, an open end, comes last
	deal(dim, rows, codes, 0)
}

// inOrderOf returns a random share of the rows, sorted by their codes.
func (a *Allocator) inOrderOf(dim *table.Dim, share float64) []int32 {
	var rows []int32
	starts := make([]int32, dim.Size()+1)
	for row := range int32(dim.Table.Rows) {
		if a.Random.Float64() < share {
			rows = append(rows, row)
			starts[dim.Codes.Get(row)+1]++
		}
	}
	for code := range dim.Size() {
		starts[code+1] += starts[code]
	}
	sorted := make([]int32, len(rows))
	for _, row := range rows {
		at := &starts[dim.Codes.Get(row)]
		sorted[*at] = row
		*at++
	}
	return sorted
}

func codesOf(dim *table.Dim, rows []int32) []uint32 {
	codes := make([]uint32, len(rows))
	for i, row := range rows {
		codes[i] = dim.Codes.Get(row)
	}
	return codes
}

// deal gives the rows the codes, starting that share of the way through them.
func deal(dim *table.Dim, rows []int32, codes []uint32, shift float64) {
	for i, row := range rows {
		dim.Codes.Set(row, codes[(i+int(shift*float64(len(rows))))%len(rows)])
	}
}
