package livecount

import (
	"math/bits"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// counter counts hashed keys, in half the memory of a map and with no allocation per key.
type counter struct {
	keys   []uint64 // 0 marks a free slot
	counts []int32
	used   int
}

// newCounter has room for that many keys without moving any.
func newCounter(keys int) *counter {
	size := 1 << bits.Len(uint(keys+keys/3+8))
	return &counter{keys: table.Array[uint64](size), counts: table.Array[int32](size)}
}

// slot returns where the key is, or else the free slot where it would go.
func (c *counter) slot(key uint64) int {
	key |= 1 << 63
	mask := len(c.keys) - 1
	i := int(key) & mask
	for c.keys[i] != key && c.keys[i] != 0 {
		i = (i + 1) & mask
	}
	return i
}

// add changes a key's count, and returns the count before.
func (c *counter) add(key uint64, change int32) int32 {
	i := c.slot(key)
	if c.keys[i] == 0 {
		if c.used >= len(c.keys)/5*4 {
			c.rehash()
			i = c.slot(key)
		}
		c.keys[i] = key | 1<<63
		c.used++
	}
	c.counts[i] += change
	return c.counts[i] - change
}

// rehash makes room, and drops the keys whose count has returned to zero.
func (c *counter) rehash() {
	live := 0
	for _, count := range c.counts {
		if count != 0 {
			live++
		}
	}
	old := *c
	*c = *newCounter(live + live/8)
	for i, count := range old.counts {
		if count != 0 {
			c.add(old.keys[i], count)
		}
	}
}
