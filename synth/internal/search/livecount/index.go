package livecount

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// longChain is the length from which finding a row's place by walking its chain is too slow.
const longChain = 128

type indexID struct {
	table *table.Table
	name  string
}

// indexKey is one column of an index. Without values, the index is by code.
type indexKey struct {
	dim    *table.Dim
	values []float64 // by code
}

// index chains together the rows that have the same value. It is built on first use.
// With several keys a chain may hold other rows too, and with none there is one chain.
type index struct {
	table *table.Table
	name  string
	keys  []indexKey
	sieve *sieve

	// Whole numbers that lie close together are their own slots. Others take their rank.
	low   float64
	ranks *ranks
	slots []int32 // by code, with ranks

	chains     int // as built
	head, next []int32
	previous   []int32 // made when a row first leaves a long chain
}

func (x *index) id() indexID { return indexID{x.table, x.name} }

func (c *compiler) indexOn(t *table.Table, keys []*view.Expr) *index {
	x := &index{table: t}
	for _, key := range keys {
		x.keys, x.name = append(x.keys, indexKey{c.field(key).Dim, c.values(key)}), x.name+fmt.Sprintf("%q%q%g", key.Column, key.SQL, key.Value)
	}
	return x
}

// register returns the index that is kept up to date in this one's place.
func (c *compiler) register(x *index) *index {
	if known := c.indexes[x.id()]; known != nil || c.err != nil { // after a failure it is never run
		return cmp.Or(known, x)
	}
	c.indexes[x.id()] = x
	var dims []*table.Dim
	if x.sieve != nil {
		dims = slices.Clone(x.sieve.dims)
	}
	for _, key := range x.keys {
		dims = append(dims, key.dim)
	}
	for _, dim := range dims {
		if x.table == c.changing && !slices.Contains(c.byDim[dim], x) {
			c.byDim[dim] = append(c.byDim[dim], x)
		}
	}
	return x
}

func (x *index) build() {
	x.head, x.next, x.previous, x.chains = table.Array[int32](x.chooseSlots()), table.Array[int32](x.table.Rows), nil, 0
	for i := range x.head {
		x.head[i] = -1
	}
	// The slots come first. The loop that links is then so short that its misses of the cache overlap.
	findSlots := func(from, to int32) {
		for row := from; row < to; row++ {
			x.next[row] = x.slotOf(row)
		}
	}
	if x.sieve == nil {
		table.InParts(x.table.Rows, findSlots)
	} else {
		findSlots(0, int32(x.table.Rows))
	}
	for row, slot := range slices.Backward(x.next) {
		if slot >= 0 {
			x.head[slot], x.next[row] = int32(row), x.head[slot]
		}
	}
	for _, first := range x.head {
		if first >= 0 {
			x.chains++
		}
	}
}

func (x *index) chooseSlots() int {
	switch {
	case len(x.keys) == 0:
		return 1
	case len(x.keys) > 1 && !slices.ContainsFunc(x.keys, func(key indexKey) bool { return key.dim != x.keys[0].dim }):
		return 2 << bits.Len(uint(min(x.table.Rows/2, x.keys[0].dim.Size())))
	case len(x.keys) > 1:
		return 1 << bits.Len(uint(x.table.Rows))
	case x.keys[0].values == nil:
		return x.keys[0].dim.Size()
	}
	values, low, high, whole := x.keys[0].values, math.Inf(1), math.Inf(-1), true
	for _, value := range values {
		if !math.IsNaN(value) {
			low, high, whole = min(low, value), max(high, value), whole && value == math.Floor(value)
		}
	}
	if whole && low <= high && high-low < 5*float64(len(values))+1000 {
		x.low = low
		return int(high-low) + 1
	}
	x.ranks, x.slots = newRanks(values), table.Array[int32](len(values))
	for code, value := range values {
		x.slots[code] = x.ranks.of(value)
	}
	return len(x.ranks.sorted)
}

// slotOf returns the slot of a row's value, or -1 for NULL and for a row that is left out.
func (x *index) slotOf(row int32) int32 {
	if x.sieve != nil && !x.sieve.admit(row) {
		return -1
	}
	if len(x.keys) != 1 {
		hash := uint64(0)
		for _, key := range x.keys {
			value := key.values[key.dim.Codes.Get(row)]
			if hash = mixed(hash, value); math.IsNaN(value) {
				return -1
			}
		}
		return int32(hash & uint64(len(x.head)-1))
	}
	switch code, values := x.keys[0].dim.Codes.Get(row), x.keys[0].values; {
	case values == nil:
		return int32(code)
	case x.ranks != nil:
		return x.slots[code]
	case math.IsNaN(values[code]):
		return -1
	default:
		return int32(values[code] - x.low)
	}
}

// firstFor is find for the value of another column's code. It remembers where each code leads, which saves the search for its rank.
func (x *index) firstFor(values []float64, code uint32, known *[]int32) int32 {
	if x.ranks == nil || x.head == nil {
		return x.find(values[code])
	}
	if *known == nil {
		*known = table.Array[int32](len(values))
	}
	slot := &(*known)[code]
	if *slot == 0 {
		*slot = x.ranks.of(values[code]) + 2
	}
	if *slot == 1 {
		return -1
	}
	return x.head[*slot-2]
}

// first returns the first row of the chain for those values of the keys, or -1.
func (x *index) first(probes []number) int32 {
	if len(probes) == 1 {
		return x.find(probes[0]())
	}
	if x.head == nil {
		x.build()
	}
	return x.head[hashOf(probes)&uint64(len(x.head)-1)]
}

// find is first for an index with one key.
func (x *index) find(value float64) int32 {
	if x.head == nil {
		x.build()
	}
	if x.ranks != nil {
		if slot := x.ranks.of(value); slot >= 0 {
			return x.head[slot]
		}
	} else if slot := value - x.low; slot >= 0 && slot < float64(len(x.head)) && slot == math.Floor(slot) {
		return x.head[int32(slot)]
	}
	return -1
}

func (x *index) link(row int32) {
	slot := x.slotOf(row)
	if slot < 0 {
		x.next[row] = -1
		return
	}
	first := x.head[slot]
	x.head[slot], x.next[row] = row, first
	if x.previous != nil {
		if x.previous[row] = -1; first >= 0 {
			x.previous[first] = row
		}
	}
}

func (x *index) unlink(row int32) {
	slot := x.slotOf(row)
	if slot < 0 {
		return
	}
	next := x.next[row]
	if x.head[slot] == row {
		x.head[slot] = next
	} else {
		x.next[x.before(row, x.head[slot])] = next
	}
	if next >= 0 && x.previous != nil {
		x.previous[next] = x.previous[row]
	}
}

// before returns the row ahead of one that is not the first of its chain.
func (x *index) before(row, first int32) int32 {
	if x.previous == nil {
		for at, steps := first, 0; steps < longChain; at, steps = x.next[at], steps+1 {
			if x.next[at] == row {
				return at
			}
		}
		x.previous = table.Array[int32](len(x.next))
		for at, next := range x.next {
			if next >= 0 {
				x.previous[next] = int32(at)
			}
		}
	}
	return x.previous[row]
}

// RowsWith appends the rows that have a code. It reports false if there are more than limit.
func (s *State) RowsWith(rows []int32, dim *table.Dim, code uint32, limit int) ([]int32, bool) {
	x := s.indexByCode(dim, code)
	value := float64(code)
	if values := x.keys[0].values; values != nil {
		value = values[code]
	}
	for row := x.find(value); row >= 0; row = x.next[row] {
		if dim.Codes.Get(row) != code {
			continue
		}
		if limit--; limit < 0 {
			return rows, false
		}
		rows = append(rows, row)
	}
	return rows, true
}

// indexByCode returns an index that finds a code's rows among few others. One that is there already saves the memory of another.
func (s *State) indexByCode(dim *table.Dim, code uint32) *index {
	for _, x := range s.byDim[dim] {
		if len(x.keys) != 1 || x.sieve != nil {
			continue
		}
		if values := x.keys[0].values; values == nil || x.head != nil && x.chains >= dim.Size()/8 && !math.IsNaN(values[code]) {
			return x
		}
	}
	return s.register(&index{table: s.Table, name: dim.Column.Name, keys: []indexKey{{dim: dim}}})
}
