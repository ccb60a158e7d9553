package allocate

import (
	"cmp"
	"container/heap"
	"iter"
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// crowded is the expected share of duplicates above which a key is laid out, and not left to repair.
const crowded = 0.02

// tightOrder is the share of sorted rows from which scans depend on a column's order.
const tightOrder = 0.9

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
			if !dim.Placed && (within.Placed || dim.Order.Sorted < within.Order.Sorted-0.5 || within.Order.Sorted > tightOrder && dim.Order.Sorted < within.Order.Sorted) {
				within = dim
			}
		}
		if i := slices.IndexFunc(dims, func(dim *table.Dim) bool { return !dim.Placed && partOf(dim, tally) == nil }); i >= 0 && partOf(within, tally) != nil {
			within = dims[i] // different parents would not make different keys
		}
		if i := slices.IndexFunc(dims, overlaps); i >= 0 { // it is placed last
			within = dims[i]
		}
		keys = append(keys, uniqueKey{tally, slices.DeleteFunc(dims, func(dim *table.Dim) bool { return dim == within }), within})
	}
	return keys
}

// separate lays a dimension out so that no group of a crowded key has a code twice, and reports whether it did.
//
// Each group takes the codes that have most rows left, as in the Havel-Hakimi construction. That keeps
// both distributions whenever that is possible, and numbers an order's lines 1, 2, 3 without knowing that they are.
// If the groups and the codes are both in physical order, as a day and its campaigns are, each takes the earliest codes instead.
func (a *Allocator) separate(dim *table.Dim, wanted []int32, keys []uniqueKey, pools *pools) bool {
	for _, key := range keys {
		if key.within != dim || dim.Ref != nil && dim.Ref.Self || slices.ContainsFunc(key.groups, func(d *table.Dim) bool { return !d.Placed }) || !pools.followFrom(key.groups) {
			continue
		}
		rows, ends := groupRows(key)
		if pools.expectedDuplicates(rows, ends, wanted) < crowded {
			continue
		}
		if a.level(key, rows, ends, pools) {
			rows, ends = groupRows(key)
		}
		supplies := map[uint64]*supply{}
		complete, left := true, pools.scaled(wanted, rows)
		var codes []uint32
		for group := range eachGroup(rows, ends) {
			pool := pools.of(group[0])
			if supplies[pool] == nil {
				supplies[pool] = &supply{codes: slices.Clone(pools.codes[pool]), left: left, direction: key.direction()}
				heap.Init(supplies[pool])
			}
			codes = supplies[pool].take(codes[:0], len(group))
			for i, code := range codes {
				dim.Codes.Set(group[i], code)
			}
			complete = complete && len(codes) == len(group)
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

// direction is 1 or -1 if the dimension's codes rise or fall from one group to the next, and else 0.
func (key uniqueKey) direction() int {
	lead := slices.MaxFunc(key.groups, func(x, y *table.Dim) int { return cmp.Compare(x.Order.Sorted, y.Order.Sorted) })
	switch {
	case min(lead.Order.Sorted, key.within.Order.Sorted) <= 0.5:
		return 0
	case key.within.Order.Descending == (len(key.groups) == 1 && lead.Order.Descending): // several are numbered as they come
		return 1
	}
	return -1
}

// level moves rows out of the groups that have more than their pool has codes, and reports whether it did.
func (a *Allocator) level(key uniqueKey, rows, ends []int32, pools *pools) (moved bool) {
	var extra, vacancies []int32 // a vacancy is a row of a group with room for one more
	groups := 0
	for group := range eachGroup(rows, ends) {
		groups++
		if room := len(pools.codes[pools.of(group[0])]); len(group) > room {
			extra = append(extra, group[room:]...)
		}
	}
	if len(extra) == 0 || slices.ContainsFunc(key.groups, func(d *table.Dim) bool { return d.Frozen || d.Unique }) {
		return false
	}
	byPool := map[uint64][]int32{}
	for group := range eachGroup(rows, ends) {
		if pool := pools.of(group[0]); len(group) < len(pools.codes[pool]) {
			byPool[pool] = append(byPool[pool], slices.Repeat(group[:1], min(len(pools.codes[pool])-len(group), len(group)+len(extra)/groups+1))...)
		}
	}
	move := func(row int32, among []int32) []int32 {
		i := a.Random.IntN(len(among))
		for _, dim := range key.groups {
			dim.Codes.Set(row, dim.Codes.Get(among[i]))
		}
		among[i], moved = among[len(among)-1], true
		return among[:len(among)-1]
	}
	// A row stays in its pool if it can, which keeps the distribution of the shared columns.
	var left []int32
	for _, row := range extra {
		if pool := pools.of(row); len(byPool[pool]) > 0 {
			byPool[pool] = move(row, byPool[pool])
		} else {
			left = append(left, row)
		}
	}
	for _, pool := range slices.Sorted(maps.Keys(byPool)) {
		vacancies = append(vacancies, byPool[pool]...)
	}
	for _, row := range left[:min(len(left), len(vacancies))] {
		vacancies = move(row, vacancies)
	}
	return moved
}

// eachGroup yields the rows of each group that has some.
func eachGroup(rows, ends []int32) iter.Seq[[]int32] {
	return func(yield func([]int32) bool) {
		start := int32(0)
		for _, end := range ends {
			if end > start && !yield(rows[start:end]) {
				return
			}
			start = end
		}
	}
}

// groupRows sorts the rows that have a code by group. Each group's rows stay in physical order, and stop at its end.
func groupRows(key uniqueKey) (rows, ends []int32) {
	t := key.within.Table
	groupOf, groups := key.groupCodes(key.groups[0]), key.groups[0].Size()
	for _, dim := range key.groups[1:] {
		numbers, own, merged := map[[2]uint32]uint32{}, key.groupCodes(dim), table.NewCodes(t.Rows, t.Rows+1)
		for row := range int32(t.Rows) {
			pair := [2]uint32{groupOf.Get(row), own.Get(row)}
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

// partOf returns the columns that a key has of a foreign key, if it lacks others: the tenant, say.
func partOf(dim *table.Dim, key *livecount.Tally) (fields []table.Field) {
	for _, e := range key.Terms[0].Outputs {
		if field := dim.Table.Fields[e.Column]; field.Dim == dim {
			fields = append(fields, field)
		}
	}
	if dim.Ref == nil || len(fields) >= len(dim.Ref.Key.Columns)-len(dim.Ref.Shared) {
		return nil
	}
	return fields
}

// groupCodes returns a dimension's codes as the key sees them. Parents that agree in its part of a foreign key are as one.
func (key uniqueKey) groupCodes(dim *table.Dim) table.Codes {
	fields := partOf(dim, key.tally)
	if fields == nil || overlaps(key.within) {
		return dim.Codes
	}
	firsts, same := map[string]uint32{}, make([]uint32, dim.Size())
	var text []byte
	for parent := uint32(1); int(parent) < dim.Size(); parent++ {
		text = text[:0]
		for _, field := range fields {
			if domain, code := field.Resolve(parent); code != 0 {
				text = domain.AppendText(text, code)
			}
			text = append(text, 0)
		}
		if same[parent] = firsts[string(text)]; same[parent] == 0 {
			same[parent], firsts[string(text)] = parent, parent
		}
	}
	codes := table.NewCodes(dim.Table.Rows, dim.Size())
	for row := range int32(dim.Table.Rows) {
		codes.Set(row, same[dim.Codes.Get(row)])
	}
	return codes
}

// supply is a heap of codes, with the one that has most rows left on top. With a direction, it is the earliest that has any.
type supply struct {
	codes     []uint32
	left      []int32
	direction int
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
	if s.direction != 0 && (s.left[x] > 0) == (s.left[y] > 0) { // once none has any, the latest are used again
		return x < y == (s.direction > 0 == (s.left[x] > 0))
	}
	return s.left[x] > s.left[y] || s.left[x] == s.left[y] && x < y
}
