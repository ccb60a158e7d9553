package livecount

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// sampledRows is as many rows of a large table as are needed to choose from.
const sampledRows = 500_000

// byValue finds rows or codes by a value. It is filled on first use.
type byValue struct {
	fill    func(add func(value float64, at int32))
	entries []valueAt
	// uses counts down to the next filling. Rows that are changing are listed again after lasts uses.
	uses, lasts int
}

type valueAt struct {
	value float64
	at    int32
}

func (b *byValue) all() []valueAt {
	if b.uses--; b.uses < 0 {
		b.entries, b.uses = b.entries[:0], cmp.Or(b.lasts, math.MaxInt)
		b.fill(func(value float64, at int32) {
			if !math.IsNaN(value) {
				b.entries = append(b.entries, valueAt{value, at})
			}
		})
		slices.SortFunc(b.entries, func(x, y valueAt) int {
			if x.value == y.value {
				return int(x.at - y.at)
			}
			return int(math.Copysign(1, x.value-y.value))
		})
	}
	return b.entries
}

// pick returns one of those with the value, or -1.
func (b *byValue) pick(value float64, random *rand.Rand) int32 {
	order := func(e valueAt, value float64) int { return cmp.Compare(e.value, value) }
	from, found := slices.BinarySearchFunc(b.all(), value, order)
	if !found {
		return -1
	}
	equal, _ := slices.BinarySearchFunc(b.entries[from:], value, func(e valueAt, value float64) int { return cmp.Or(order(e, value), -1) })
	return b.entries[from+random.IntN(equal)].at
}

// listed returns the list of that name, which all counts share. Filling it is charged as visiting its items.
func (c *compiler) listed(name string, lasts int, fill func(add func(float64, int32))) *byValue {
	if c.lists[name] == nil {
		c.lists[name] = &byValue{lasts: lasts, fill: func(add func(float64, int32)) {
			fill(func(value float64, at int32) { add(value, at); c.steps++ })
		}}
	}
	return c.lists[name]
}

// codesBy finds the codes of a leaf's dimension by its value.
func (c *compiler) codesBy(leaf *view.Expr) *byValue {
	values, block := c.values(leaf), &view.Block{Sources: []*view.Source{leaf.Source}, Outputs: []*view.Expr{leaf}}
	return c.listed("codes "+block.Key(), 0, func(add func(float64, int32)) {
		for code, value := range values {
			add(value, int32(code))
		}
	})
}

// rowsBy finds by a key those rows of its source that pass their own filters in a block.
func (c *compiler) rowsBy(key *view.Expr, b *view.Block) *byValue {
	filters := slices.DeleteFunc(slices.Clone(b.Conds), func(cond *view.Expr) bool { return cond.Op != view.Leaf || cond.Source != key.Source })
	own, row := scope{}.with(key.Source)
	passes, value, rows := connective(c.exprs(filters, own), 0), c.expr(key, own), c.tables[key.Source.Table].Rows
	lasts, block := 0, &view.Block{Sources: []*view.Source{key.Source}, Conds: filters, Outputs: []*view.Expr{key}}
	if key.Source.Table == c.changing.Def {
		lasts = min(rows, sampledRows)
	}
	return c.listed(block.Key(), lasts, func(add func(float64, int32)) {
		for *row = 0; int(*row) < rows; *row += int32(1 + rows/sampledRows) {
			if passes() == 1 {
				add(value(), *row)
			}
		}
	})
}
