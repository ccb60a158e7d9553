package allocate

import (
	"container/heap"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// crowded is the expected share of duplicates above which a key is laid out, and not left to repair.
const crowded = 0.02

// uniqueKey is a composite key, seen as groups whose rows one dimension tells apart.
type uniqueKey struct {
	tally  *livecount.Tally
	groups []*table.Dim
	within *table.Dim
}

func uniqueKeys(state *livecount.State) []uniqueKey {
	var keys []uniqueKey
	for _, tally := range state.Tallies {
		if tally.Measure != view.Duplicates {
			continue
		}
		block := tally.Terms[0].Block
		var dims []*table.Dim
		for _, key := range block.Outputs {
			if key.Op == view.Leaf && !slices.Contains(dims, state.Table.Fields[key.Column].Dim) {
				dims = append(dims, state.Table.Fields[key.Column].Dim)
			}
		}
		partial := slices.ContainsFunc(block.Conds, func(cond *view.Expr) bool {
			return !slices.ContainsFunc(block.Outputs, func(key *view.Expr) bool { return key.Op == view.Leaf && view.NotNull(key).SQL == cond.SQL })
		})
		if len(dims) < 2 || partial {
			continue
		}
		within := dims[len(dims)-1]
		for _, dim := range dims {
			if !dim.Placed && (within.Placed || dim.Order.Sorted < within.Order.Sorted-0.5) {
				within = dim
			}
		}
		keys = append(keys, uniqueKey{tally, slices.DeleteFunc(dims, func(dim *table.Dim) bool { return dim == within }), within})
	}
	return keys
}

// separate lays a dimension out so that no group of a crowded key has a code twice, and reports whether it did.
//
// Each group takes the codes that have most rows left, as in the Havel-Hakimi construction. That keeps
// both distributions whenever that is possible, and numbers an order's lines 1, 2, 3 without knowing that they are.
func (a *Allocator) separate(dim *table.Dim, wanted []int32, keys []uniqueKey) bool {
	for _, key := range keys {
		if key.within != dim || dim.Ref != nil && dim.Ref.Self || slices.ContainsFunc(key.groups, func(d *table.Dim) bool { return !d.Placed }) {
			continue
		}
		rows, ends := groupRows(key)
		if expectedDuplicates(ends, wanted) < crowded {
			continue
		}
		supply := newSupply(dim, wanted)
		complete, start := true, int32(0)
		var codes []uint32
		for _, end := range ends {
			codes = supply.take(codes[:0], int(end-start))
			for i, code := range codes {
				dim.Codes.Set(rows[start+int32(i)], code)
			}
			complete, start = complete && len(codes) == int(end-start), end
		}
		holds := complete && !key.tally.SharesKeys && !slices.ContainsFunc(key.tally.Terms[0].Outputs, func(e *view.Expr) bool {
			d := dim.Table.Fields[e.Column].Dim
			return !e.Plain() || d.Ref != nil && len(d.Ref.Key.Columns) > 1
		})
		if holds {
			a.State.Assume(key.tally, slices.MaxFunc(key.groups, func(x, y *table.Dim) int { return x.Size() - y.Size() }))
		}
		return true
	}
	return false
}

// groupRows sorts the rows that have a code by group. Each group's rows stay in physical order, and stop at its end.
func groupRows(key uniqueKey) (rows, ends []int32) {
	t := key.within.Table
	groupOf, groups := key.groups[0].Codes, key.groups[0].Size()
	for _, dim := range key.groups[1:] {
		numbers, merged := map[[2]uint32]uint32{}, table.NewCodes(t.Rows, t.Rows+1)
		for row := range int32(t.Rows) {
			pair := [2]uint32{groupOf.Get(row), dim.Codes.Get(row)}
			if numbers[pair] == 0 {
				numbers[pair] = uint32(len(numbers) + 1)
			}
			merged.Set(row, numbers[pair])
		}
		groupOf, groups = merged, len(numbers)+1
	}
	counted := func(row int32) bool {
		return key.within.Codes.Get(row) != 0 && !slices.ContainsFunc(key.groups, func(d *table.Dim) bool { return d.Codes.Get(row) == 0 })
	}
	ends = make([]int32, groups+1)
	for row := range int32(t.Rows) {
		if counted(row) {
			ends[groupOf.Get(row)+1]++
		}
	}
	for group := range groups {
		ends[group+1] += ends[group]
	}
	rows = make([]int32, ends[groups])
	for row := range int32(t.Rows) {
		if group := groupOf.Get(row); counted(row) {
			rows[ends[group]] = row
			ends[group]++
		}
	}
	return rows, ends[:groups]
}

// expectedDuplicates returns the share of rows that would meet their own code in their group by chance.
func expectedDuplicates(ends, wanted []int32) float64 {
	pairs, start := 0.0, int32(0)
	for _, end := range ends {
		pairs, start = pairs+float64(end-start)*float64(end-start-1)/2, end
	}
	rows, same := float64(max(start, 1)), 0.0
	for _, n := range wanted[1:] {
		same += float64(n) * float64(max(n-1, 0)) / rows / rows
	}
	return pairs * same / rows
}

// supply is a heap of codes, with the one that has most rows left on top.
type supply struct {
	codes []uint32
	left  []int32
}

func newSupply(dim *table.Dim, wanted []int32) *supply {
	s := &supply{left: slices.Clone(wanted)}
	for code := uint32(1); int(code) < len(wanted); code++ {
		if !dim.Banned(code) {
			s.codes = append(s.codes, code)
		}
		if wanted[code] == 0 {
			s.left[code] = -int32(dim.Table.Rows) // a spare value, for when nothing else is left
		}
	}
	heap.Init(s)
	return s
}

// take appends up to n different codes, in ascending order.
func (s *supply) take(codes []uint32, n int) []uint32 {
	all := s.codes
	for len(codes) < n && len(s.codes) > 0 {
		codes = append(codes, s.codes[0])
		s.left[s.codes[0]]--
		heap.Pop(s)
	}
	for range codes {
		s.codes = all[:len(s.codes)+1] // Pop left each code just past the end
		heap.Fix(s, len(s.codes)-1)
	}
	slices.Sort(codes)
	return codes
}

func (s *supply) Len() int      { return len(s.codes) }
func (s *supply) Swap(i, j int) { s.codes[i], s.codes[j] = s.codes[j], s.codes[i] }
func (s *supply) Push(code any) { s.codes = append(s.codes, code.(uint32)) }
func (s *supply) Pop() any      { s.codes = s.codes[:len(s.codes)-1]; return nil }

func (s *supply) Less(i, j int) bool {
	x, y := s.codes[i], s.codes[j]
	return s.left[x] > s.left[y] || s.left[x] == s.left[y] && x < y
}
