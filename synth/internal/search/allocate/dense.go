package allocate

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// dense is the share of its possible combinations from which a key's free ones are hard to find by chance.
const dense = 0.2

// confine gives no code of a dense key more rows than the other dimensions have combinations.
// A sample's frequencies are a few percent off, which a key that holds every combination has no room for.
func (a *Allocator) confine(key uniqueKey) {
	dims, combinations := append(slices.Clone(key.groups), key.within), 1.0
	inUse := make([]float64, len(dims))
	for i, dim := range dims {
		if dim.Placed || dim.Counts[0] > 0 {
			return
		}
		for _, rows := range dim.Counts {
			inUse[i] += float64(min(rows, 1))
		}
		combinations *= inUse[i]
	}
	rows := key.within.Table.Rows
	if share := float64(rows) / combinations; share < dense || share > 1 {
		return
	}
	for i, dim := range dims {
		if room := int32(combinations / inUse[i]); slices.Max(dim.Counts) > room {
			weights := make([]float64, dim.Size())
			for code, rows := range dim.Counts {
				weights[code] = float64(rows)
			}
			dim.Max = min(dim.Max, room)
			copy(dim.Counts, Share(weights, int64(rows), dim.Max, a.Random))
		}
	}
}

// spread deals a middle dimension of a dense key out evenly within the groups of those before it.
// By chance, some pairs of a day and an item would get more rows than there are warehouses to tell them apart.
func (a *Allocator) spread(dim *table.Dim, wanted []int32, keys []uniqueKey) {
	for _, key := range keys {
		earlier := slices.DeleteFunc(slices.Clone(key.groups), func(d *table.Dim) bool { return d == dim || !d.Placed })
		if !slices.Contains(key.groups, dim) || len(earlier) == 0 || dim.Unique || dim.Order.Sorted > 0.5 || dim.Ref != nil && dim.Ref.Self {
			continue
		}
		rows, ends := groupRows(uniqueKey{tally: key.tally, groups: earlier, within: dim})
		room := 1.0 // for the rows of one group
		for _, d := range append(slices.Clone(key.groups), key.within) {
			if !slices.Contains(earlier, d) {
				room *= float64(d.Size() - 1)
			}
		}
		if float64(len(rows)) < dense*room*float64(len(slices.Compact(slices.Clone(ends)))) {
			continue
		}
		// Each code is owed its share of the rows so far. What rounding leaves over is carried to the next group.
		owed, start := make([]float64, len(wanted)), int32(0)
		for code := range owed {
			owed[code] = a.Random.Float64()
		}
		for _, end := range ends {
			if end > start {
				dealEvenly(dim, rows[start:end], wanted, owed, float64(end-start)/float64(len(rows)))
			}
			start = end
		}
		return
	}
}

// dealEvenly gives each code that share of its wanted rows, to within one.
func dealEvenly(dim *table.Dim, rows []int32, wanted []int32, owed []float64, share float64) {
	for code := 1; code < len(wanted); code++ {
		for owed[code] += share * float64(wanted[code]); owed[code] >= 1 && len(rows) > 0; owed[code]-- {
			dim.Codes.Set(rows[0], uint32(code))
			rows = rows[1:]
		}
	}
}
