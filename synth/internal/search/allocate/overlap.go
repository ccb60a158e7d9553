package allocate

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// attempts is how often a row draws a parent before it gives up.
const attempts = 20

// agree points each row of an overlapping foreign key at a parent that has the row's values in the shared columns.
func (a *Allocator) agree(dim *table.Dim, wanted []int32) error {
	t := dim.Table
	var own, inParent [][]float64
	for _, shared := range dim.Ref.Shared {
		for _, side := range []struct {
			name string
			into *[][]float64
		}{{shared.Own, &own}, {shared.InParent, &inParent}} {
			values, err := a.SharedValues(t.Fields[side.name])
			if err != nil {
				return err
			}
			*side.into = append(*side.into, values)
		}
	}
	// Each parent is listed once more than its wanted rows, so that unused ones can still be drawn.
	candidates := map[uint64][]uint32{}
	for code := uint32(1); int(code) < dim.Size(); code++ {
		key := uint64(0)
		for _, values := range inParent {
			key = table.Mix(key + math.Float64bits(values[code]))
		}
		if !dim.Banned(code) && (wanted[code] > 0 || len(candidates[key]) == 0) {
			candidates[key] = append(candidates[key], slices.Repeat([]uint32{code}, int(max(wanted[code], 1)))...)
		}
	}
	var stranded, settled []int32
	for row := range int32(t.Rows) {
		key, null := uint64(0), dim.Codes.Get(row) == 0
		for i, shared := range dim.Ref.Shared {
			value := own[i][t.Fields[shared.Own].Dim.Codes.Get(row)]
			key, null = table.Mix(key+math.Float64bits(value)), null || math.IsNaN(value)
		}
		if null || a.draw(dim, row, candidates[key]) {
			settled = append(settled, row)
		} else {
			stranded = append(stranded, row)
		}
	}
	// No parent has these rows' shared values, so they take all the linked keys of a row that found one.
	linked := dim.Linked()
	for _, row := range stranded {
		for try := 0; try < attempts && len(settled) > 0; try++ {
			model := settled[a.Random.IntN(len(settled))]
			if !slices.ContainsFunc(linked, func(d *table.Dim) bool {
				return d.Frozen || d.Unique && d != dim || d.Placed && !d.Allows(row, d.Codes.Get(model))
			}) {
				for _, d := range linked {
					d.Codes.Set(row, d.Codes.Get(model))
				}
				break
			}
		}
	}
	return nil
}

func (a *Allocator) draw(dim *table.Dim, row int32, candidates []uint32) bool {
	for try := 0; try < attempts && len(candidates) > 0; try++ {
		i := a.Random.IntN(len(candidates))
		if dim.Allows(row, candidates[i]) {
			dim.Codes.Set(row, candidates[i])
			return true
		}
		candidates = candidates[:i] // a self-reference needs an earlier row
	}
	if dim.Banned(0) {
		return false
	}
	dim.Codes.Set(row, 0)
	return true
}
