package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// ranks numbers a set of values in ascending order. Unlike a hash table it keeps
// neighbours together, so rows that come in the order of their keys stay in the cache.
type ranks struct {
	sorted []float64
	// starts holds the first rank of each of the equal stretches into which the values' range is cut.
	starts     []int32
	low, scale float64
}

func newRanks(values []float64) *ranks {
	sorted := slices.DeleteFunc(append(table.Array[float64](len(values))[:0], values...), math.IsNaN)
	slices.Sort(sorted)
	r := &ranks{sorted: slices.Compact(sorted)}
	stretches := len(r.sorted)/2 + 1
	if len(r.sorted) > 2 { // the least may stand in for NULL, far below the others
		r.low, r.scale = r.sorted[1], float64(stretches)/(r.sorted[len(r.sorted)-1]-r.sorted[1])
	}
	r.starts = table.Array[int32](stretches + 1)
	for _, value := range r.sorted {
		r.starts[r.stretch(value)+1]++
	}
	for i := range stretches {
		r.starts[i+1] += r.starts[i]
	}
	return r
}

// stretch never falls as the value rises. With an infinite value among them, all share the first.
func (r *ranks) stretch(value float64) int {
	if at := (value - r.low) * r.scale; at > 0 {
		return int(min(at, float64(len(r.starts)-2)))
	}
	return 0
}

// of returns a value's rank, or -1 if it is not in the set.
func (r *ranks) of(value float64) int32 {
	i := r.stretch(value)
	low, high := r.starts[i], r.starts[i+1]
	for low < high {
		switch middle := low + (high-low)/2; {
		case r.sorted[middle] == value:
			return middle
		case r.sorted[middle] < value:
			low = middle + 1
		default:
			high = middle
		}
	}
	return -1
}
