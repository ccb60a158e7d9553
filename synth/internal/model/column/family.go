package column

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"
)

// key orders a family's values. Two values are equal exactly when their keys are.
type key struct {
	position int64
	rest     string
}

func (k key) compare(other key) int {
	if k.position != other.position {
		return cmp.Compare(k.position, other.position)
	}
	return strings.Compare(k.rest, other.rest)
}

// point is one value, spelled out.
type point struct {
	key    key
	text   string
	binary []byte // nil if the family has no binary form, or if it is the text
}

// series is a list of values in strictly ascending order.
type series interface {
	appendText(dst []byte, i int64) []byte
	appendBinary(dst []byte, i int64) []byte
	key(i int64) key
}

// space is a series from which a bucket's values are picked. It may be far too long to list.
type space struct {
	values series
	size   int64
}

// family makes the values of a group of types, for one column.
type family interface {
	// parse reads a value in the text form that the server prints.
	parse(text string) (point, bool)
	binary() bool
	// between returns one space for each pair of adjacent bounds, strictly inside it.
	between(bounds []point, d demand) []space
	// beyond returns up to n values next to edge, above or below it.
	beyond(edge point, n int64, above bool) space
	// defaults returns plausible bounds for n values of a column of which nothing is known.
	defaults(n int64) []string
}

// demand says how many values are wanted between two bounds.
type demand struct {
	need int64
	// least is the number below which it is worth making values less like those of the statistics.
	least int64
	// effort, from 0 to maxEffort, rises while the spaces together are too small.
	effort int
	// anyWidth waives avg_width.
	anyWidth bool
}

const maxEffort = 2

// maxSpace keeps sums over thousands of spaces within an int64.
const maxSpace = int64(1) << 48

// pointList is a series of spelled-out values.
type pointList []point

func (l pointList) appendText(dst []byte, i int64) []byte { return append(dst, l[i].text...) }
func (l pointList) key(i int64) key                       { return l[i].key }

func (l pointList) appendBinary(dst []byte, i int64) []byte {
	if l[i].binary == nil {
		return append(dst, l[i].text...)
	}
	return append(dst, l[i].binary...)
}

func comparePoints(a, b point) int { return a.key.compare(b.key) }

// sortPoints sorts and drops duplicates.
func sortPoints(points []point) []point {
	slices.SortStableFunc(points, comparePoints)
	return slices.CompactFunc(points, func(a, b point) bool { return a.key == b.key })
}

// parseAll leaves out what the family cannot read.
func parseAll(f family, texts []string) []point {
	points := make([]point, 0, len(texts))
	for _, text := range texts {
		if p, ok := f.parse(text); ok {
			points = append(points, p)
		}
	}
	return points
}

func textsOf(points []point) []string {
	texts := make([]string, len(points))
	for i, p := range points {
		texts[i] = p.text
	}
	return texts
}

// texts spells out a space, which must be small.
func (s space) texts() []string {
	texts := make([]string, s.size)
	var buffer []byte
	for i := range texts {
		buffer = s.values.appendText(buffer[:0], int64(i))
		texts[i] = string(buffer)
	}
	return texts
}

// ends spells out the first and the last value.
func (s space) ends() []string {
	if s.size == 0 {
		return nil
	}
	return []string{string(s.values.appendText(nil, 0)), string(s.values.appendText(nil, s.size-1))}
}

// pick returns n evenly spaced values, or all if there are no more.
func (s space) pick(n int64, seed uint64) space {
	if n >= s.size {
		return s
	}
	if n <= 0 {
		return space{}
	}
	whole := uint64(s.size / n)
	fraction, _ := bits.Div64(uint64(s.size%n), 0, uint64(n))
	// The offset stays near the middle of a step, so that a lone value is not next to a bound.
	offset := whole/4 + mix(seed)%(whole/2+1)
	return space{&strided{s.values, offset, whole, fraction}, n}
}

// strided takes values at a step of whole + fraction/2^64.
type strided struct {
	inner                   series
	offset, whole, fraction uint64
}

func (s *strided) at(i int64) int64 {
	carry, _ := bits.Mul64(uint64(i), s.fraction)
	return int64(s.offset + uint64(i)*s.whole + carry)
}

func (s *strided) appendText(dst []byte, i int64) []byte   { return s.inner.appendText(dst, s.at(i)) }
func (s *strided) appendBinary(dst []byte, i int64) []byte { return s.inner.appendBinary(dst, s.at(i)) }
func (s *strided) key(i int64) key                         { return s.inner.key(s.at(i)) }

// subset takes the listed values.
type subset struct {
	inner series
	kept  []uint32
}

func (s *subset) appendText(dst []byte, i int64) []byte {
	return s.inner.appendText(dst, int64(s.kept[i]))
}

func (s *subset) appendBinary(dst []byte, i int64) []byte {
	return s.inner.appendBinary(dst, int64(s.kept[i]))
}

func (s *subset) key(i int64) key { return s.inner.key(int64(s.kept[i])) }

// mix is the SplitMix64 finaliser: random-looking bits that depend on x alone.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// thin returns at most n evenly spaced elements, the first and last among them.
func thin[T any](list []T, n int) []T {
	switch {
	case n >= len(list):
		return list
	case n <= 1:
		return list[:max(n, 0)]
	}
	kept := make([]T, n)
	for i := range kept {
		kept[i] = list[i*(len(list)-1)/(n-1)]
	}
	return kept
}
