package livecount

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

type memoKey struct {
	dim       *table.Dim
	part      string
	existence bool
}

// memo holds a component's small whole count for each code, plus one. Many rows share a code, and many counts a component.
type memo struct{ counts []uint8 }

// memoised works a count out once for each code. One that is not lasting reads the changing table,
// and is remembered only through a pass.
func (c *compiler) memoised(key memoKey, lasting bool, row *int32, count number) number {
	if c.memos[key] == nil {
		c.memos[key] = &memo{}
	}
	m, codes := c.memos[key], &key.dim.Codes
	return func() float64 {
		if m.counts == nil {
			if !lasting && !c.inPass {
				return count()
			}
			if m.counts = table.Array[uint8](key.dim.Size()); !lasting {
				c.ofPass = append(c.ofPass, m)
			}
		}
		entry := &m.counts[codes.Get(*row)]
		if *entry > 0 {
			return float64(*entry - 1)
		}
		value := count()
		if !(value > 0) {
			value = 0
		}
		if c.steps <= c.limit && value < math.MaxUint8 && value == math.Floor(value) {
			*entry = uint8(value) + 1
		}
		return value
	}
}

// beginPass starts a pass over all rows, during which none may change.
func (c *compiler) beginPass() (end func()) {
	c.inPass = true
	return func() {
		for _, m := range c.ofPass {
			m.counts = nil
		}
		c.inPass, c.ofPass = false, nil
	}
}
