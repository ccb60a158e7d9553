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
	coupledRows = 5000
	// coupleSample is the number of rows on which a coupling is tried.
	coupleSample = 20_000
)

// coupling deals some rows their own codes again, in ascending order but some share of the way ahead. That keeps the distribution.
type coupling struct {
	shift float64
	// nullsLast gives the last rows the NULLs, as the latest orders have no delivery yet. Else those stay where they are.
	nullsLast bool
	// gain is what it did for a sample.
	gain float64
}

func (c coupling) deal(dim *table.Dim, rows []int32) {
	if !c.nullsLast {
		rows = slices.DeleteFunc(slices.Clone(rows), func(row int32) bool { return dim.Codes.Get(row) == 0 })
	}
	counts := make([]int32, dim.Size())
	for _, row := range rows {
		counts[dim.Codes.Get(row)]++
	}
	filled := len(rows) - int(counts[0])
	codes := make([]uint32, 0, filled)
	for code, n := range counts[1:] {
		for range n {
			codes = append(codes, uint32(code+1))
		}
	}
	for i, row := range rows[:filled] {
		at := i + int(c.shift*float64(filled))
		if dim.Order.Sorted > 0.5 { // going round would take the last rows out of order
			at = min(max(at, 0), filled-1)
		}
		dim.Codes.Set(row, codes[(at+filled)%filled])
	}
	for _, row := range rows[filled:] {
		dim.Codes.Set(row, 0)
	}
}

// couple deals a column in the order of what it is compared with: the other end of its range, or else the counterpart in the count that is furthest off.
// Ranges are then as long in all as production's, and none is reversed.
func (a *Allocator) couple(dim *table.Dim) {
	if dim.Ref != nil || dim.Order.Strict || dim.Order.Run > 1 {
		return
	}
	if other := dim.OtherEnd; other != nil && other.Placed && dim.Order.Sorted <= max(0.5, other.Order.Sorted+0.1) {
		coupling{nullsLast: true}.deal(dim, a.inOrderOf(1, func(row int32) float64 {
			if code := other.Codes.Get(row); code != 0 {
				return float64(code)
			}
			return math.NaN()
		}))
	}
	if dim.Unique || dim.Table.Rows < 4*coupledRows {
		return
	}
	var worst *livecount.Occurrence
	most := float64(coupledRows)
	for _, o := range a.completed(dim, view.Observed) {
		if o.Counterparts[dim] == nil {
			continue
		}
		sample := a.inOrderOf(coupleSample/float64(dim.Table.Rows), func(int32) float64 { return 0 })
		if miss := math.Abs(a.missOf(o, sample)); miss > most {
			worst, most = o, miss
		}
	}
	if worst != nil { // a second coupling would undo part of it
		a.coupleFor(worst, dim)
	}
}

// missOf estimates a count's miss from a sample of the rows.
func (a *Allocator) missOf(o *livecount.Occurrence, sample []int32) float64 {
	return view.Miss(o.Tally.Count+a.meanOf(o, sample)*float64(a.State.Table.Rows), o.Tally.AimLow, o.Tally.AimHigh)
}

func (a *Allocator) meanOf(o *livecount.Occurrence, sample []int32) (mean float64) {
	for _, row := range sample {
		value, _ := a.State.Inspect(o, row)
		mean += value / float64(len(sample))
	}
	return mean
}

// coupleFor tries the couplings on a sample, and makes the best for as many rows as it takes.
// A column in physical order stays so only if its counterpart is too, and all its rows take part.
func (a *Allocator) coupleFor(o *livecount.Occurrence, dim *table.Dim) {
	rows, sorted, shifts := float64(dim.Table.Rows), dim.Order.Sorted > 0.5, []float64{0, 0.03, -0.03, 0.2, -0.2}
	sample := a.inOrderOf(coupleSample/rows, o.Counterparts[dim])
	if sorted {
		if shifts = []float64{0, 0.003, -0.003, 0.01, -0.01, 0.03, -0.03}; dim.Order.Descending || ascent(sample, rows) < dim.Order.Sorted-0.1 {
			return
		}
	}
	before, miss, own := a.meanOf(o, sample), a.missOf(o, sample), dim.Codes.Clone()
	gained := func() float64 { // as a share of the miss
		closed := (before - a.meanOf(o, sample)) * rows / miss
		if sorted {
			return 1 - math.Abs(1-closed)
		}
		return closed
	}
	undo := func(dealt []int32) {
		for _, row := range dealt {
			dim.Codes.Set(row, own.Get(row))
		}
	}
	var tried []coupling
	for _, shift := range shifts {
		for _, c := range []coupling{{shift: shift}, {shift: shift, nullsLast: true}} {
			c.deal(dim, sample)
			c.gain = gained()
			tried = append(tried, c)
			undo(sample)
		}
	}
	slices.SortStableFunc(tried, func(x, y coupling) int { return cmp.Compare(y.gain, x.gain) })
	if best := tried[0]; !sorted && best.gain > 0 {
		best.deal(dim, a.inOrderOf(1/best.gain, o.Counterparts[dim]))
	} else if sorted && best.gain > 0.5 {
		// A sample is off by a little, and that can put every row on the wrong side of the comparison.
		all := a.inOrderOf(1, o.Counterparts[dim])
		for _, c := range slices.DeleteFunc(tried, func(c coupling) bool { return c.gain <= 0.5 }) {
			if c.deal(dim, all); gained() > 0.5 {
				break
			}
			undo(all)
		}
	}
}

// ascent returns the rank correlation of a sample's order with that of the heap.
func ascent(sample []int32, rows float64) float64 {
	squares := 0.0
	for i, row := range sample {
		squares += math.Pow(float64(row)/rows-float64(i)/float64(len(sample)), 2)
	}
	return 1 - 6*squares/float64(len(sample))
}

// inOrderOf returns a random share of the rows that have a value, sorted by it.
func (a *Allocator) inOrderOf(share float64, valueOf func(row int32) float64) []int32 {
	// A value's leading bits tell its order well enough, and with the row they make one number, which sorts quickly.
	var keys []uint64
	for row := range int32(a.State.Table.Rows) {
		if a.Random.Float64() >= share {
			continue
		}
		if value := valueOf(row); !math.IsNaN(value) {
			bits := math.Float32bits(float32(value))
			keys = append(keys, uint64(bits^uint32(int32(bits)>>31|math.MinInt32))<<32|uint64(row))
		}
	}
	slices.Sort(keys)
	sorted := make([]int32, len(keys))
	for i, key := range keys {
		sorted[i] = int32(key)
	}
	return sorted
}
