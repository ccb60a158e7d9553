// Package column turns a column's statistics into a Domain: a numbered list of
// distinct values with a row count for each. Later stages handle only the numbers.
//
// A domain is made of points and series. A point is a value that something names:
// a common value, a histogram bound, a predicate's constant. A series is a formula
// for the ascending values invented between two bounds, so its length costs no memory.
// A family supplies both for a group of types. The target server, through an Oracle,
// decides whatever depends on the meaning of SQL.
package column

import (
	"math/bits"
	"sort"
)

// Run is a stretch of codes that are alike.
type Run struct {
	First, Len uint32
	// Rows are spread evenly over the run's codes. It is 0 for spare values, and otherwise at least Len.
	Rows int64
	// Banned values fail a check, and must never be used.
	Banned bool
	// Common marks one of the statistics' most common values.
	Common bool
}

// Domain lists the values of a column. Code 0 is NULL. The others are distinct and ascending.
// It does not change once built, and is safe for concurrent use.
type Domain struct {
	typ      *columnType
	family   family
	segments []segment
	// index holds, for each block of 1<<shift codes, the segment in which the block starts.
	index  []uint32
	shift  uint
	binary bool
	// grownFrom is the domain that had all the same values but some spare ones.
	grownFrom *Domain
	// stripedFrom is the domain of all slices, if this one has stripes of it.
	stripedFrom *Domain
}

// segment is a run with its values.
type segment struct {
	Run
	values series
	from   int64 // where the run starts in values
	bucket int
	rank   rank
}

// rank says which of a bucket's values get its rows first.
type rank uint8

const (
	spare    rank = iota // gets none
	invented             // made up to reach the distinct count
	likely               // made of parts of the statistics' values
	wished               // a predicate or a join asks for it
	required             // a bound, or a value that other tables point at
	fixed                // has a row count of its own
)

func (s segment) slice(from, to uint32) segment {
	s.First, s.Len, s.from = s.First+from, to-from, s.from+int64(from)
	return s
}

func (s *segment) key(i uint32) key { return s.values.key(s.from + int64(i)) }

// newDomain numbers the segments, of which the first stands for NULL.
func newDomain(typ *columnType, family family, segments []segment) *Domain {
	d := &Domain{typ: typ, family: family, segments: segments, binary: family.binary()}
	next := uint32(0)
	for i := range segments {
		segments[i].First = next
		next += segments[i].Len
	}
	d.shift = uint(bits.Len32(next / uint32(4*len(segments))))
	d.index = make([]uint32, (next-1)>>d.shift+1)
	at := 0
	for block := range d.index {
		for segments[at].First+segments[at].Len <= uint32(block)<<d.shift {
			at++
		}
		d.index[block] = uint32(at)
	}
	d.index = append(d.index, uint32(len(segments)-1))
	return d
}

// Len returns the number of codes.
func (d *Domain) Len() int {
	last := &d.segments[len(d.segments)-1]
	return int(last.First + last.Len)
}

// Runs returns runs that cover all codes, in order. The first is NULL alone.
func (d *Domain) Runs() []Run {
	runs := make([]Run, len(d.segments))
	for i := range d.segments {
		runs[i] = d.segments[i].Run
	}
	return runs
}

func (d *Domain) segment(code uint32) *segment {
	low, high := d.index[code>>d.shift], d.index[code>>d.shift+1]
	for low < high {
		if middle := (low + high + 1) / 2; d.segments[middle].First <= code {
			low = middle
		} else {
			high = middle - 1
		}
	}
	return &d.segments[low]
}

// AppendText appends the text form of a value other than NULL.
func (d *Domain) AppendText(dst []byte, code uint32) []byte {
	s := d.segment(code)
	return s.values.appendText(dst, s.from+int64(code-s.First))
}

// Binary reports whether AppendBinary may be used.
func (d *Domain) Binary() bool { return d.binary }

// AppendBinary appends a value other than NULL as binary COPY wants it, without the length word.
func (d *Domain) AppendBinary(dst []byte, code uint32) []byte {
	s := d.segment(code)
	return s.values.appendBinary(dst, s.from+int64(code-s.First))
}

func (d *Domain) key(code uint32) key {
	s := d.segment(code)
	return s.key(code - s.First)
}

// search returns the first code whose value is not below k, and whether it is k.
func (d *Domain) search(k key) (code uint32, found bool) {
	code = 1 + uint32(sort.Search(d.Len()-1, func(i int) bool { return d.key(uint32(i+1)).compare(k) >= 0 }))
	return code, int(code) < d.Len() && d.key(code) == k
}
