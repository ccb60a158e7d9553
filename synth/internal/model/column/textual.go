package column

import (
	"maps"
	"math"
	"slices"
	"strings"
)

// syntax says how the values of a type that is varied as text may be changed.
type syntax interface {
	// clean returns the form in which a value is kept.
	clean(text string) string
	// sortKey returns bytes that sort as the value does, or false if it is malformed.
	sortKey(text string) (string, bool)
	// wheels lists the bytes that may vary, from left to right, given that the first keep bytes will not.
	wheels(text string, keep int) []wheel
	// growth returns a place after the last wheel where up to room bytes of the alphabet may be put in.
	growth(text string, keep int) (at, room int, alphabet string)
	// shorten takes up to n bytes out of a value, all from beyond keep.
	shorten(text string, n, keep int) string
	appendFiller(dst []byte, n int, seed uint64) []byte
	// toBinary rewrites the value that starts at dst[start].
	toBinary(dst []byte, start int) []byte
	// width estimates the bytes that a value takes in a row.
	width(text string) int
	// density is the number of bytes of text per byte stored.
	density() int
	defaults() []string
}

// textual is the family that invents values by turning an odometer on a bucket's bound.
type textual struct {
	syntax syntax
	widths widthGoal
	held   map[heldByte]bool
}

func (f *textual) parse(text string) (point, bool) {
	text = f.syntax.clean(text)
	rest, ok := f.syntax.sortKey(text)
	if !ok {
		return point{}, false
	}
	p := point{key: key{rest: rest}, text: text}
	if !f.isString() {
		p.binary = f.syntax.toBinary(append([]byte{}, text...), 0)
	}
	return p, true
}

func (f *textual) isString() bool {
	_, ok := f.syntax.(*stringSyntax)
	return ok
}

func (*textual) binary() bool { return true }

// defaults gives a long column many buckets, since widths are fitted bucket by bucket.
func (f *textual) defaults(n int64) []string {
	texts, inner := f.syntax.defaults(), min(n/50, 100)
	if ends := parseAll(f, texts); len(ends) == 2 && inner > 0 {
		texts = append(texts, f.vary(texts[0], gap{low: &ends[0], high: &ends[1], need: maxSpace}, 0).pick(inner, 0).texts()...)
	}
	return texts
}

// tolerableRoom is the share of its values that a bucket may lack before they are made longer.
// The shortfall of a dense key comes from sampling, and the other buckets make it up.
const tolerableRoom = 0.7

// gap is the stretch between two values, either of which may be nil.
type gap struct {
	low, high *point
	need      int64
	least     int64 // values are lengthened to reach this many
}

// shared returns the length of the prefix that all values in the gap have.
func (g gap) shared() (n int) {
	for g.low != nil && g.high != nil && n < len(g.low.text) && n < len(g.high.text) && g.low.text[n] == g.high.text[n] {
		n++
	}
	return n
}

func (f *textual) between(bounds []point, d demand) []space {
	gaps, spaces := make([]gap, len(bounds)-1), make([]space, len(bounds)-1)
	for i := range gaps {
		need, least := d.need, d.least
		// Longer values in every fourth bucket make up for a small lack, at a quarter of the cost in width.
		if d.effort == maxEffort || d.effort > 0 && i%4 == 0 {
			need, least = 2*need, 2*need
		}
		gaps[i] = gap{&bounds[i], &bounds[i+1], need, least}
		if spaces[i] = f.vary(bounds[i].text, gaps[i], 0); spaces[i].size < least {
			if other := f.vary(bounds[i+1].text, gaps[i], 0); other.size > spaces[i].size {
				spaces[i] = other
			}
		}
	}
	if !d.anyWidth {
		f.fitWidths(gaps, spaces)
	}
	return spaces
}

func (f *textual) beyond(edge point, n int64, above bool) space {
	g := gap{low: &edge, need: n, least: n}
	if !above {
		g.low, g.high = nil, &edge
	}
	s := f.vary(edge.text, g, 0)
	if _, isJSON := f.syntax.(*jsonSyntax); isJSON && above && s.size < n {
		s = f.vary(withSerial(edge.text), g, 0)
	}
	if !above && s.size > n {
		s.values.(*odometer).first += s.size - n
	}
	s.size = min(s.size, n)
	return s
}

// vary makes room in a gap with as little change to the template's look as will do:
// it turns digits, then letters from the right, and only then adds to the template.
func (f *textual) vary(template string, g gap, filler int) space {
	o := &odometer{syntax: f.syntax, template: template}
	shared := g.shared()
	growAt, growRoom, growAlphabet := f.syntax.growth(template, shared)
	o.filler, o.fillAt = max(0, min(filler, growRoom)), growAt
	var digits, letters []wheel
	for _, w := range f.syntax.wheels(template, shared) {
		switch {
		case w.at < shared || f.held[heldByte{template, w.at}]:
		case isDigit(w.alphabet[0]):
			digits = append(digits, w)
		default:
			letters = append(letters, w)
		}
	}
	if g.low == nil || g.high == nil {
		// Next to an edge, values count on from it.
		letters, digits = append(letters, digits...), nil
	}
	// Leading digits spread the values over the gap.
	for len(digits) > 0 && o.capacity() < 1000*float64(g.need) && o.add(digits[0]) {
		digits = digits[1:]
	}
	size := o.confine(g.low, g.high)
	for size < g.need && len(digits) > 0 && o.add(digits[0]) {
		digits, size = digits[1:], o.confine(g.low, g.high)
	}
	for size < g.need && len(letters) > 0 && o.add(letters[len(letters)-1]) {
		if letters = letters[:len(letters)-1]; o.capacity() >= float64(g.need) || len(letters) == 0 {
			size = o.confine(g.low, g.high)
		}
	}
	for grown := 0; size < g.least && grown+o.filler < growRoom && grown < maxGrowth; grown++ {
		if !o.add(wheel{o.fillAt, growAlphabet}) {
			// The wheels gave no room, and only take up readings.
			o.wheels = o.wheels[len(o.wheels)-grown:]
			o.add(wheel{o.fillAt, growAlphabet})
		}
		o.template = o.template[:o.fillAt] + growAlphabet[:1] + o.template[o.fillAt:]
		if o.fillAt++; (grown+1)%f.syntax.density() == 0 {
			size = o.confine(g.low, g.high)
		}
	}
	if size = o.confine(g.low, g.high); size < g.least && growRoom < maxGrowth {
		// The type's length is used up, so the wheels mix digits and letters.
		o.widen()
		size = o.confine(g.low, g.high)
	}
	return space{o, size}
}

// renumbered returns the variants of a value in its digits alone. Its last number grows until there are n.
func (f *textual) renumbered(template string, n int64) space {
	o := &odometer{syntax: f.syntax, template: template}
	for _, w := range slices.Backward(f.syntax.wheels(template, 0)) {
		if isDigit(w.alphabet[0]) && o.capacity() < float64(n) {
			o.add(w)
		}
	}
	at, room, alphabet := f.syntax.growth(template, 0)
	for ; room > 0 && alphabet == decimalDigits && o.capacity() < float64(n) && o.add(wheel{at, alphabet}); at, room = at+1, room-1 {
		o.template = o.template[:at] + "0" + o.template[at:]
	}
	return space{o, o.confine(nil, nil)}
}

// maxGrowth is enough digits for any table.
const maxGrowth = 12

// unlimited is the room to grow of a type with no length limit.
const unlimited = math.MaxInt32

// maxRecombined bounds the columns whose values are recombined, and the results.
const maxRecombined = 5000

// recombine crosses the samples' last words with what comes before them, if there are few of each.
// From LARGE RED BOX and SMALL BLUE BAG it makes LARGE RED BAG, which the column probably has too.
func (f *textual) recombine(samples []string) (texts []string) {
	heads, words := map[string]bool{}, map[string]bool{}
	for _, text := range samples {
		text = f.syntax.clean(text)
		at := strings.LastIndexAny(text, " _./:-") + 1
		heads[text[:at]], words[text[at:]] = true, true
	}
	if !f.isString() || heads[""] || 3*len(words) > len(samples) || len(heads)*len(words) > maxRecombined {
		return nil
	}
	for _, head := range slices.Sorted(maps.Keys(heads)) {
		for _, word := range slices.Sorted(maps.Keys(words)) {
			texts = append(texts, head+word)
		}
	}
	return texts
}
