package allocate

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// attempts is how often a row draws a parent before it gives up.
const attempts = 20

// overlaps reports whether a dimension is a foreign key that shares columns with another.
func overlaps(dim *table.Dim) bool { return dim.Ref != nil && len(dim.Ref.Shared) > 0 }

// pools holds the codes that each row may take. An overlapping foreign key has a pool of parents
// for each value of the shared columns, such as a tenant. Any other dimension has one pool.
type pools struct {
	codes map[uint64][]uint32
	// owners are the dimensions that fill the shared columns, and values their values by code.
	owners []*table.Dim
	values [][]float64
}

// noPool is that of a row with a NULL in a shared column, which any parent will do for.
const noPool = math.MaxUint64

func (a *Allocator) poolsOf(dim *table.Dim) (*pools, error) {
	p := &pools{codes: map[uint64][]uint32{}}
	var inParent [][]float64
	for i := 0; overlaps(dim) && i < len(dim.Ref.Shared); i++ {
		own := dim.Table.Fields[dim.Ref.Shared[i].Own]
		values, err := a.SharedValues(own)
		theirs, failed := a.SharedValues(dim.Table.Fields[dim.Ref.Shared[i].InParent])
		if err != nil || failed != nil {
			return nil, cmp.Or(err, failed)
		}
		p.owners, p.values, inParent = append(p.owners, own.Dim), append(p.values, values), append(inParent, theirs)
	}
	for code := uint32(1); int(code) < dim.Size(); code++ {
		pool := uint64(0)
		for _, values := range inParent {
			pool = table.Mix(pool + math.Float64bits(values[code]))
		}
		if !dim.Banned(code) {
			p.codes[pool] = append(p.codes[pool], code)
		}
	}
	return p, nil
}

func (p *pools) of(row int32) (pool uint64) {
	for i, owner := range p.owners {
		value := p.values[i][owner.Codes.Get(row)]
		if math.IsNaN(value) {
			return noPool
		}
		pool = table.Mix(pool + math.Float64bits(value))
	}
	return pool
}

// followFrom reports whether rows that agree in those dimensions have the same pool.
func (p *pools) followFrom(dims []*table.Dim) bool {
	return !slices.ContainsFunc(p.owners, func(owner *table.Dim) bool { return !slices.Contains(dims, owner) })
}

// scaled returns each code's wanted rows, brought to as many as its pool has to give. A spare code has fewer than none.
func (p *pools) scaled(wanted, rows []int32) []int32 {
	drawing, scaled := map[uint64]float64{}, make([]int32, len(wanted))
	for i := 0; i < len(rows) && p.owners != nil; i++ {
		drawing[p.of(rows[i])]++
	}
	for pool, codes := range p.codes {
		offered := 0.0
		for _, code := range codes {
			offered += float64(wanted[code])
		}
		for _, code := range codes {
			if scaled[code] = wanted[code]; wanted[code] == 0 {
				scaled[code] = -int32(len(rows))
			} else if p.owners != nil {
				scaled[code] = int32(math.Round(float64(wanted[code]) * drawing[pool] / offered))
			}
		}
	}
	return scaled
}

// expectedDuplicates returns the share of rows that would meet their own code in their group by chance.
func (p *pools) expectedDuplicates(rows, ends, wanted []int32) (share float64) {
	pairs := map[uint64]float64{}
	for group := range eachGroup(rows, ends) {
		pairs[p.of(group[0])] += float64(len(group)) * float64(len(group)-1) / 2
	}
	for _, pool := range slices.Sorted(maps.Keys(pairs)) {
		offered, same := 0.0, 0.0
		for _, code := range p.codes[pool] {
			offered, same = offered+float64(wanted[code]), same+float64(wanted[code])*float64(max(wanted[code]-1, 0))
		}
		share += pairs[pool] * same / max(offered*offered, 1) / float64(len(rows))
	}
	return share
}

// agree points each row of an overlapping foreign key at a parent of its pool, unless it has one.
func (a *Allocator) agree(dim *table.Dim, wanted []int32, pools *pools, separated bool) {
	candidates := map[uint64][]uint32{}
	for pool, codes := range pools.codes {
		for _, code := range codes {
			candidates[pool] = append(candidates[pool], slices.Repeat([]uint32{code}, int(wanted[code]))...)
		}
		if len(candidates[pool]) == 0 {
			candidates[pool] = codes
		}
	}
	var stranded, settled []int32
	for row := range int32(dim.Table.Rows) {
		pool, code := pools.of(row), dim.Codes.Get(row)
		_, agrees := slices.BinarySearch(pools.codes[pool], code)
		if pool == noPool || code == 0 || separated && agrees || a.draw(dim, row, candidates[pool]) {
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
