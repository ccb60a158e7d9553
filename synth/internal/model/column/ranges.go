package column

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// ranges is the family of ranges, and of multiranges, whose invented values have one range.
// Lower bounds follow the bounds histogram, and lengths the length histogram.
type ranges struct {
	lowers *linear
	multi  bool
	// apart is set when no two ranges may overlap.
	apart bool
	// lengths holds quantiles, in positions.
	lengths    []float64
	closed     bool // whether the upper bound is included
	histogram  []string
	emptyShare float64
	seed       uint64
}

// newRanges returns nil if the subtype is not a number or a time.
func newRanges(t *columnType, e evidence) family {
	f := &ranges{multi: t.kind == catalog.MultirangeType, apart: e.unique, seed: e.seed}
	subtype := t.inner
	if f.multi {
		subtype = subtype.inner
	}
	var sampled []textform.Range
	e.samples = nil
	for _, text := range e.stats().Slot(catalog.RangeBoundsStats).Values {
		if r, ok := textform.SplitRange(text); ok {
			sampled, f.closed = append(sampled, r), r.WithUpper && !f.apart
			e.samples = append(e.samples, r.Lower.Text, r.Upper.Text)
		}
	}
	e.samples = slices.DeleteFunc(e.samples, func(text string) bool { return text == "" })
	if subtype == nil {
		return nil
	}
	perUnit := 1.0
	switch a := axisOf(subtype, e).(type) {
	case *decimalAxis:
		f.lowers, perUnit = newLinear(a, e.samples, e.distinct), math.Pow10(a.scale)
	case *timeAxis:
		if f.lowers = newLinear(a, e.samples, e.distinct); a.form != dateForm {
			perUnit = float64(second) / float64(a.tick)
		}
	default:
		return nil
	}
	lengths := e.stats().Slot(catalog.RangeLengths)
	for _, text := range lengths.Values {
		if length, err := strconv.ParseFloat(text, 64); err == nil && length >= 0 {
			f.lengths = append(f.lengths, length*perUnit)
		}
	}
	if slices.Sort(f.lengths); len(f.lengths) == 0 {
		f.lengths = []float64{float64(f.lowers.spacing)}
	}
	if len(lengths.Numbers) > 0 && lengths.Numbers[0] > 0 {
		f.emptyShare = min(float64(lengths.Numbers[0]), 1)
	}
	for _, r := range sampled {
		if !f.apart {
			f.histogram = append(f.histogram, f.wrap(r.String()))
		} else if k, ok := f.lowers.axis.locate(r.Lower.Text); ok {
			f.histogram = append(f.histogram, f.shortest(k.position)...)
		}
	}
	return f
}

func (f *ranges) wrap(text string) string {
	if f.multi {
		return "{" + text + "}"
	}
	return text
}

func (f *ranges) emptyText() string {
	if f.multi {
		return "{}"
	}
	return "empty"
}

// shortest returns the range of one position, which overlaps no range that starts later.
func (f *ranges) shortest(position int64) []string {
	if low, high := f.lowers.axis.limits(); position < low || position >= high {
		return nil
	}
	return []string{string(f.appendText(nil, position, position+1))}
}

// unbounded is the position of a missing upper bound.
const unbounded = math.MaxInt64

// The flags of a range's binary form.
const (
	rangeEmpty = 1 << iota
	rangeWithLower
	rangeWithUpper
	rangeNoLower
	rangeNoUpper
)

func rangeKey(lower, upper key, flags byte) key {
	rest := append([]byte(lower.rest), 0, ^flags&rangeWithLower)
	rest = binary.BigEndian.AppendUint64(rest, uint64(upper.position)^1<<63)
	return key{lower.position, string(append(append(rest, upper.rest...), 0, flags))}
}

func (f *ranges) parse(text string) (point, bool) {
	if text == f.emptyText() {
		return point{key{position: math.MinInt64}, text, []byte{rangeEmpty}}, true
	}
	inner := text
	if f.multi {
		inner = strings.TrimSuffix(strings.TrimPrefix(text, "{"), "}")
	}
	r, ok := textform.SplitRange(inner)
	if !ok {
		// A multirange of several parts.
		return point{key: key{unbounded, text}, text: text}, f.multi && inner != text
	}
	keys, encoded := [2]key{{position: math.MinInt64}, {position: unbounded}}, []byte{0}
	for i, bound := range [...]textform.Element{r.Lower, r.Upper} {
		if bound.Null {
			encoded[0] |= rangeNoLower << i
			continue
		}
		p, ok := f.lowers.parse(bound.Text)
		if !ok {
			return point{}, false
		}
		keys[i], encoded = p.key, append(binary.BigEndian.AppendUint32(encoded, uint32(len(p.binary))), p.binary...)
		if [...]bool{r.WithLower, r.WithUpper}[i] {
			encoded[0] |= rangeWithLower << i
		}
	}
	return point{rangeKey(keys[0], keys[1], encoded[0]), text, encoded}, true
}

func (f *ranges) binary() bool { return !f.multi }

func (f *ranges) defaults(n int64) []string {
	low, high := f.lowers.axis.usual(n)
	return append(f.shortest(low), f.shortest(high-1)...)
}

// maxLengths bounds the ranges that share a lower bound.
const maxLengths = 16

func (f *ranges) between(bounds []point, d demand) []space {
	lowers := make([]point, len(bounds))
	for i, bound := range bounds {
		lowers[i].key.position = bound.key.position
	}
	spaces := f.lowers.between(lowers, d)
	kinds := int64(len(slices.Compact(slices.Clone(f.lengths))))
	for i, s := range spaces {
		variants := int64(1)
		if f.apart {
			// The margin lets a bucket take over from those with too little room.
			s = s.pick(d.need+d.need/8<<d.effort+1, f.seed)
		} else if s.size > 0 {
			variants = max(1, min((d.need+s.size-1)/s.size, kinds/2, maxLengths))
		}
		spaces[i] = space{&rangeSeries{f, s, variants, bounds[i+1].key.position}, s.size * variants}
	}
	return spaces
}

func (f *ranges) beyond(edge point, n int64, above bool) space {
	s, end := f.lowers.beyond(point{key: key{position: edge.key.position}}, n, above), edge.key.position
	if above && s.size > 0 {
		end = s.values.key(s.size-1).position + 1
	}
	return space{&rangeSeries{f, s, 1, end}, s.size}
}

// length returns a quantile of the lengths, in whole steps of the grid.
func (f *ranges) length(quantile float64) float64 {
	at := quantile * float64(len(f.lengths)-1)
	low, high := f.lengths[int(at)], f.lengths[min(int(at)+1, len(f.lengths)-1)]
	if math.IsInf(high, 1) {
		return f.lengths[int(at+0.5)]
	}
	return max(1, math.Round((low+(high-low)*(at-math.Floor(at)))/float64(f.lowers.grid))) * float64(f.lowers.grid)
}

func (f *ranges) flags(upper int64) byte {
	switch {
	case upper == unbounded:
		return rangeWithLower | rangeNoUpper
	case f.closed:
		return rangeWithLower | rangeWithUpper
	}
	return rangeWithLower
}

func (f *ranges) appendText(dst []byte, lower, upper int64) []byte {
	if f.multi {
		dst = append(dst, '{')
	}
	dst = append(f.appendBound(append(dst, '['), lower), ',')
	if upper != unbounded {
		dst = f.appendBound(dst, upper)
	}
	if dst = append(dst, ')'); f.flags(upper)&rangeWithUpper != 0 {
		dst[len(dst)-1] = ']'
	}
	if f.multi {
		dst = append(dst, '}')
	}
	return dst
}

func (f *ranges) appendBound(dst []byte, position int64) []byte {
	if a, ok := f.lowers.axis.(*timeAxis); ok && (a.form == timestampForm || a.form == timestampZoneForm) {
		return append(a.appendText(append(dst, '"'), position), '"')
	}
	return f.lowers.axis.appendText(dst, position)
}

// rangeSeries gives each of its lower bounds a number of ascending lengths.
type rangeSeries struct {
	family   *ranges
	lowers   space
	variants int64
	// end is where the next series starts, which ranges that must be apart do not pass.
	end int64
}

func (s *rangeSeries) bounds(i int64) (lower, upper int64) {
	f, at, variant := s.family, i/s.variants, i%s.variants
	lower = s.lowers.values.key(at).position
	_, limit := f.lowers.axis.limits()
	offset := float64(mix(uint64(lower)^f.seed)>>11) / (1 << 53)
	length := 0.0
	for j := range variant + 1 {
		wanted := f.length((float64(j) + offset) / float64(s.variants))
		if math.IsInf(wanted, 1) && j < s.variants-1 {
			wanted = 0
		}
		length = max(length+1, wanted)
	}
	if f.apart {
		if limit = s.end; at+1 < s.lowers.size {
			limit = s.lowers.values.key(at + 1).position
		}
		return lower, lower + int64(min(length, float64(limit-lower), float64(maxSpace)))
	}
	if float64(lower)+length > float64(limit) {
		return lower, unbounded
	}
	return lower, lower + int64(length)
}

func (s *rangeSeries) key(i int64) key {
	lower, upper := s.bounds(i)
	return rangeKey(key{position: lower}, key{position: upper}, s.family.flags(upper))
}

func (s *rangeSeries) appendText(dst []byte, i int64) []byte {
	lower, upper := s.bounds(i)
	return s.family.appendText(dst, lower, upper)
}

func (s *rangeSeries) appendBinary(dst []byte, i int64) []byte {
	lower, upper := s.bounds(i)
	dst = append(dst, s.family.flags(upper))
	for _, position := range [...]int64{lower, upper} {
		if position != unbounded {
			dst = withLength(s.family.lowers.axis.appendBinary(append(dst, 0, 0, 0, 0), position), len(dst))
		}
	}
	return dst
}

// withLength fills in the length word at dst[start], for the bytes that follow it.
func withLength(dst []byte, start int) []byte {
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-4))
	return dst
}
