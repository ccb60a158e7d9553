package column

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// arrays is the family of arrays. It invents those of one dimension.
type arrays struct {
	elements family
	// oid is the element type's, or 0 if there is no binary form.
	oid     uint32
	sampler *arraySampler
}

// element is a member of an array. The zero value is NULL.
type element struct {
	point
	present bool
}

// builtinTypes knows the OIDs that are the same in every database.
var builtinTypes = pgtype.NewMap()

// newArrays returns nil if no elements can be invented.
func newArrays(t *columnType, e evidence) family {
	inner, plain := *t.inner, true
	inner.collation = t.collation
	samples := slices.Clone(e.stats().Slot(catalog.CommonElements).Values)
	for _, text := range e.samples {
		members, ok := textform.SplitArray(text)
		plain = plain && ok
		for _, member := range members {
			if !member.Null {
				samples = append(samples, member.Text)
			}
		}
	}
	f := &arrays{elements: familyOf(&inner, evidence{snapshot: e.snapshot, samples: samples, distinct: e.distinct, seed: e.seed})}
	if f.elements == nil {
		return nil
	}
	if known, ok := builtinTypes.TypeForName(inner.builtin()); ok && plain && !inner.inDomain && f.elements.binary() {
		f.oid = known.OID
	}
	// An invented element might fail its domain's check.
	f.sampler = newArraySampler(f, e, len(inner.checks) == 0)
	return f
}

func (f *arrays) binary() bool { return f.oid != 0 }

func (f *arrays) split(text string) (elements []element, ok bool) {
	members, ok := textform.SplitArray(text)
	for _, member := range members {
		var e element
		if !member.Null {
			if e.point, e.present = f.elements.parse(member.Text); !e.present {
				return nil, false
			}
		}
		elements = append(elements, e)
	}
	return elements, ok
}

func (f *arrays) parse(text string) (point, bool) {
	elements, ok := f.split(text)
	if !ok {
		// It may have several dimensions, or other subscripts.
		return point{key: key{1, text}, text: text}, !f.binary() && strings.HasSuffix(text, "}")
	}
	return f.join(elements), true
}

var zeroEscaper = strings.NewReplacer("\x00", "\x00\xff")

// appendKey makes arrays sort element by element, with NULL last.
func (e element) appendKey(dst []byte) []byte {
	if !e.present {
		return append(dst, 2)
	}
	dst = append(dst, 1)
	if position := e.key.position; position == 0 {
		dst = append(dst, 1)
	} else {
		dst = binary.BigEndian.AppendUint64(append(dst, byte(1+max(-1, min(position, 1)))), uint64(position))
	}
	return append(append(dst, zeroEscaper.Replace(e.key.rest)...), 0, 0)
}

// The binary form of an array starts with five words: dimensions, flags, element type, length and first subscript.
const arrayLengthAt = 12

func (f *arrays) join(elements []element) point {
	var sortKey, encoded []byte
	members := make([]textform.Element, len(elements))
	for _, word := range [...]uint32{1, 0, f.oid, uint32(len(elements)), 1} {
		encoded = binary.BigEndian.AppendUint32(encoded, word)
	}
	for i, e := range elements {
		sortKey, members[i] = e.appendKey(sortKey), textform.Element{Text: e.text, Null: !e.present}
		if start := len(encoded); e.present {
			encoded = withLength(pointList{e.point}.appendBinary(append(encoded, 0, 0, 0, 0), 0), start)
		} else {
			encoded = append(encoded, 0xff, 0xff, 0xff, 0xff)
		}
	}
	return point{key{rest: string(sortKey)}, textform.JoinArray(members), encoded}
}

func (f *arrays) defaults(n int64) (texts []string) {
	for _, p := range thin(sortPoints(parseAll(f.elements, f.elements.defaults(n))), 2) {
		texts = append(texts, f.join([]element{{p, true}}).text)
	}
	return texts
}

// maxSpelledArrays bounds the arrays of a column that are kept in memory.
const maxSpelledArrays = 200_000

func (f *arrays) between(bounds []point, d demand) []space {
	spaces := make([]space, len(bounds)-1)
	need := d.need << min(d.effort, 1)
	pools := f.sampler.pools(bounds, int(min(need, int64(maxSpelledArrays/len(spaces)+1))))
	for i, pool := range pools {
		spaces[i] = space{pool, int64(len(pool))}
		if spaces[i].size < d.least || d.effort == maxEffort && spaces[i].size < d.need {
			if longer := f.extend(pool, bounds[i], &bounds[i+1], need); longer.size > spaces[i].size {
				spaces[i] = longer
			}
		}
	}
	return spaces
}

func (f *arrays) beyond(edge point, n int64, above bool) space {
	if !above {
		return space{}
	}
	s := f.extend(nil, edge, nil, n)
	return space{s.values, min(s.size, n)}
}

// extend makes about n arrays from a few, by giving each every one of some new elements as its last.
func (f *arrays) extend(pool pointList, low point, high *point, n int64) space {
	stems := append(pointList{low}, pool...)
	var kept pointList
	for i, stem := range stems {
		next := high
		if i+1 < len(stems) {
			next = &stems[i+1]
		}
		// What is added to a stem must not overtake the next array.
		if stem.key.position == 0 && (next == nil || !strings.HasPrefix(next.key.rest, stem.key.rest)) {
			kept = append(kept, stem)
		}
	}
	if len(kept) == 0 || !f.sampler.invents || len(f.sampler.known) == 0 {
		return space{}
	}
	last := f.sampler.known[len(f.sampler.known)-1]
	extras := f.elements.beyond(last, n/int64(len(kept))+1, true)
	return space{&extended{kept, extras}, int64(len(kept)) * extras.size}
}

// extended is the series of each stem with each extra element.
type extended struct {
	stems  pointList
	extras space
}

func (s *extended) key(i int64) key {
	extra := element{point{key: s.extras.values.key(i % s.extras.size)}, true}
	return key{rest: string(extra.appendKey([]byte(s.stems[i/s.extras.size].key.rest)))}
}

func (s *extended) appendText(dst []byte, i int64) []byte {
	stem := s.stems[i/s.extras.size].text
	if dst = append(dst, stem[:len(stem)-1]...); stem != "{}" {
		dst = append(dst, ',')
	}
	// The element is written, then quoted behind itself, then moved into place.
	start := len(dst)
	dst = s.extras.values.appendText(dst, i%s.extras.size)
	end := len(dst)
	dst = textform.AppendQuoted(dst, dst[start:end])
	return append(dst[:start+copy(dst[start:], dst[end:])], '}')
}

func (s *extended) appendBinary(dst []byte, i int64) []byte {
	start := len(dst)
	dst = append(dst, s.stems[i/s.extras.size].binary...)
	length := dst[start+arrayLengthAt:]
	binary.BigEndian.PutUint32(length, binary.BigEndian.Uint32(length)+1)
	return withLength(s.extras.values.appendBinary(append(dst, 0, 0, 0, 0), i%s.extras.size), len(dst))
}
