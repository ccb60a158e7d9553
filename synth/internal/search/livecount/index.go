package livecount

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// longChain is the length from which finding a row's place by walking its chain is too slow.
const longChain = 128

type indexKey struct {
	field       table.Field
	sql, sieves string
}

// index chains together the rows that have the same value. It is built on first use.
type index struct {
	dim *table.Dim
	// values holds each code's value. Without it, the index is by code.
	values []float64
	sieves sieves

	// Whole numbers that lie close together are their own slots. Others take their rank.
	low   float64
	ranks *ranks
	slots []int32 // by code, with ranks

	chains     int // as built
	head, next []int32
	previous   []int32 // made when a row first leaves a long chain
}

func (c *compiler) indexOn(key *view.Expr) *index {
	return c.indexFor(indexKey{field: c.field(key), sql: key.SQL}, c.values(key))
}

func (c *compiler) indexFor(key indexKey, values []float64) *index {
	if c.indexes[key] == nil {
		x := &index{dim: key.field.Dim, values: values}
		if c.err != nil {
			return x // never run
		}
		c.indexes[key] = x
		if x.dim.Table == c.changing {
			c.byDim[x.dim] = append(c.byDim[x.dim], x)
		}
	}
	return c.indexes[key]
}

func (x *index) build() {
	x.head = table.Array[int32](x.chooseSlots())
	for i := range x.head {
		x.head[i] = -1
	}
	x.next = table.Array[int32](x.dim.Table.Rows)
	for row := int32(x.dim.Table.Rows) - 1; row >= 0; row-- {
		x.link(row)
	}
	for _, first := range x.head {
		if first >= 0 {
			x.chains++
		}
	}
}

func (x *index) chooseSlots() int {
	if x.values == nil {
		return x.dim.Size()
	}
	low, high, whole := math.Inf(1), math.Inf(-1), true
	for _, value := range x.values {
		if !math.IsNaN(value) {
			low, high, whole = min(low, value), max(high, value), whole && value == math.Floor(value)
		}
	}
	if whole && low <= high && high-low < 5*float64(len(x.values))+1000 {
		x.low = low
		return int(high-low) + 1
	}
	x.ranks, x.slots = newRanks(x.values), table.Array[int32](len(x.values))
	for code, value := range x.values {
		x.slots[code] = x.ranks.of(value)
	}
	return len(x.ranks.sorted)
}

// slotOf returns the slot of a row's value, or -1 for NULL and for a row that is left out.
func (x *index) slotOf(row int32) int32 {
	switch code := x.dim.Codes.Get(row); {
	case !x.sieves.admit(row):
		return -1
	case x.values == nil:
		return int32(code)
	case x.ranks != nil:
		return x.slots[code]
	case math.IsNaN(x.values[code]):
		return -1
	default:
		return int32(x.values[code] - x.low)
	}
}

// find returns the first row with that value, or -1.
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
	if x.values != nil {
		value = x.values[code]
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
		if x.values == nil || x.head != nil && x.sieves == nil && x.chains >= dim.Size()/8 && !math.IsNaN(x.values[code]) {
			return x
		}
	}
	return s.indexFor(indexKey{field: table.Field{Dim: dim}}, nil)
}
