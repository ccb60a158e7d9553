// Package extstats reads and writes the blobs of pg_statistic_ext_data, as
// PostgreSQL 13 and later serialise them on a little-endian machine.
package extstats

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const (
	distinctMagic     = 0xA352BFA4
	dependenciesMagic = 0xB4549A2C
	commonValuesMagic = 0xE1A651C2
	maxDimensions     = 8
)

var order = binary.LittleEndian

// cursor reads a blob. After running off its end it yields zeros and keeps the error.
type cursor struct {
	rest []byte
	err  error
}

// open checks the header that all three blobs share, and returns the number of items.
func open(blob []byte, magic uint32) (*cursor, int) {
	c := &cursor{rest: blob}
	if found, kind := c.uint32(), c.uint32(); c.err == nil && (found != magic || kind != 1) {
		c.fail("it has an unknown header")
	}
	return c, c.count()
}

func (c *cursor) fail(why string) {
	if c.err == nil {
		c.rest, c.err = nil, errors.New("malformed extended statistics: "+why)
	}
}

func (c *cursor) take(n int) []byte {
	if n < 0 || n > len(c.rest) {
		c.fail("it ends early")
		return make([]byte, 8)
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) uint16() uint16 { return order.Uint16(c.take(2)) }
func (c *cursor) uint32() uint32 { return order.Uint32(c.take(4)) }

// count reads a number of things that each take at least a byte.
func (c *cursor) count() int {
	n := int(c.uint32())
	if n > len(c.rest) {
		c.fail("a count exceeds its size")
		return 0
	}
	return n
}

func (c *cursor) end() error {
	if len(c.rest) > 0 {
		c.fail("bytes follow its end")
	}
	return c.err
}

// RenumberDistinct returns an ndistinct blob with other column numbers.
// Expressions, whose numbers are negative, keep theirs.
func RenumberDistinct(blob []byte, numbers map[int16]int16) ([]byte, error) {
	return renumber(blob, distinctMagic, numbers, func(c *cursor) int { return c.count() })
}

// RenumberDependencies is RenumberDistinct for a blob of functional dependencies.
func RenumberDependencies(blob []byte, numbers map[int16]int16) ([]byte, error) {
	return renumber(blob, dependenciesMagic, numbers, func(c *cursor) int { return int(c.uint16()) })
}

func renumber(blob []byte, magic uint32, numbers map[int16]int16, members func(*cursor) int) ([]byte, error) {
	blob = slices.Clone(blob)
	c, items := open(blob, magic)
	for range items {
		c.take(8) // the count or the degree
		n := members(c)
		if n < 2 || n > maxDimensions {
			c.fail("an item has too few or too many columns")
		}
		for i := 0; i < n && c.err == nil; i++ {
			field := c.take(2)
			if old := int16(order.Uint16(field)); old > 0 {
				renumbered, ok := numbers[old]
				if !ok {
					c.fail(fmt.Sprintf("the table has no column %d", old))
				}
				order.PutUint16(field, uint16(renumbered))
			}
		}
	}
	return blob, c.end()
}
