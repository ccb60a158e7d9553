package table

import (
	"math"
	"slices"
)

// Codes is an array of codes, each in as few bytes as the largest needs. One of its slices is set.
type Codes struct {
	Small  []uint8
	Medium []uint16
	Large  []uint32
}

// NewCodes returns length zeros, with room for codes below size.
func NewCodes(length, size int) Codes {
	switch {
	case size <= math.MaxUint8+1:
		return Codes{Small: Array[uint8](length)}
	case size <= math.MaxUint16+1:
		return Codes{Medium: Array[uint16](length)}
	}
	return Codes{Large: Array[uint32](length)}
}

// Len returns the length of the array.
func (c *Codes) Len() int { return len(c.Small) + len(c.Medium) + len(c.Large) }

// Get returns one code.
func (c *Codes) Get(i int32) uint32 {
	switch {
	case c.Small != nil:
		return uint32(c.Small[i])
	case c.Medium != nil:
		return uint32(c.Medium[i])
	}
	return c.Large[i]
}

// Set changes one code.
func (c *Codes) Set(i int32, code uint32) {
	switch {
	case c.Small != nil:
		c.Small[i] = uint8(code)
	case c.Medium != nil:
		c.Medium[i] = uint16(code)
	default:
		c.Large[i] = code
	}
}

// Clone returns a copy.
func (c *Codes) Clone() Codes {
	return Codes{slices.Clone(c.Small), slices.Clone(c.Medium), slices.Clone(c.Large)}
}

// CopyFrom takes the codes of a clone, and stays where it is in memory.
func (c *Codes) CopyFrom(other Codes) {
	copy(c.Small, other.Small)
	copy(c.Medium, other.Medium)
	copy(c.Large, other.Large)
}
