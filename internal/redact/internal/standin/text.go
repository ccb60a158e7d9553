package standin

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Texts is a pool of strings.
type Texts struct {
	// Alphabet, if set, holds the only characters allowed, in order.
	Alphabet string
	// KeepBytes makes stand-ins as long in UTF-8 as the real values.
	KeepBytes bool

	random   *rand.Rand
	byReal   map[string]*Text
	prefixes map[string]*Text // by real text, in lower case if they ignore case
	words    []*Word
	sorted   []*Text
	rank     func(rune) int
}

// Text is one string and its stand-in.
type Text struct {
	pool         *Texts
	real         []rune
	public       bool
	prefix, fold bool
	likeness     likeness
	slots        []slot
	out          []rune
	// keyLength is how many leading characters settle the place in the order.
	keyLength int
	// members are the texts that start with this prefix.
	members []*Text
	word    *Word // set if the text is a whole word, and takes the word's stand-in
}

// Word is a piece of text that a test looks for anywhere in a value.
type Word struct {
	Fixed
	real, out    []rune
	public, fold bool
}

// likeness is how much of a real value shows in its stand-in.
type likeness int

const (
	lengthOnly   likeness = iota // and the prefixes that tests ask for
	withWords                    // the words that tests look for
	withSpaces                   // spaces around those words
	withShape                    // punctuation, and where digits, capitals and small letters are
	withAllWords                 // public words exactly in their place, even at the cost of order
)

// NewTexts returns an empty pool.
func NewTexts(random *rand.Rand) *Texts {
	return &Texts{random: random, byReal: map[string]*Text{}, prefixes: map[string]*Text{}}
}

// Add returns the pool's entry for a string. Once added as public, it stands for itself.
func (p *Texts) Add(real string, public bool) *Text {
	t := p.byReal[real]
	if t == nil {
		t = &Text{pool: p, real: []rune(real)}
		p.byReal[real] = t
	}
	t.public = t.public || public || real == ""
	return t
}

// AddPrefix is Add for a string with which others may start. Their stand-ins start with its stand-in.
func (p *Texts) AddPrefix(real string, public, ignoreCase bool) *Text {
	t := p.Add(real, public)
	if real == "" {
		return t
	}
	t.prefix, t.fold = true, t.fold || ignoreCase
	if ignoreCase {
		real = strings.ToLower(real)
	}
	p.prefixes[real] = t
	return t
}

// AddWord returns the pool's entry for a word.
func (p *Texts) AddWord(real string, public, ignoreCase bool) *Word {
	i := slices.IndexFunc(p.words, func(w *Word) bool { return string(w.real) == real })
	if i < 0 {
		i, p.words = len(p.words), append(p.words, &Word{real: []rune(real)})
	}
	w := p.words[i]
	w.public, w.fold = w.public || public || !strings.ContainsFunc(real, isAlphanumeric), w.fold || ignoreCase
	return w
}

// Has reports whether a string is in the pool.
func (p *Texts) Has(real string) bool { return p.byReal[real] != nil }

// Seal ends the adding, and returns the strings that Order needs sorted.
func (p *Texts) Seal() []string {
	for _, t := range slices.Collect(maps.Values(p.byReal)) {
		for prefix, length := range p.prefixesOf(t) {
			// What a public value starts with is public. Another spelling of a public prefix keeps its place in the order.
			if prefix.public = prefix.public || t.public; prefix.public {
				p.AddPrefix(string(t.real[:length]), true, false)
			}
		}
	}
	slices.SortStableFunc(p.words, func(a, b *Word) int { return cmp.Compare(len(b.real), len(a.real)) })
	for _, w := range p.words {
		for _, t := range p.byReal {
			w.public = w.public || t.public && w.indexIn(t.real, 0) >= 0
		}
		if w.out = w.real; !w.public {
			w.out = p.madeUpWord(w.real)
		}
		if t := p.byReal[string(w.real)]; t != nil && !t.public && !t.prefix {
			t.public, t.word = w.public, w
		}
	}
	p.capDigits(strconv.Itoa(math.MaxInt32))
	p.capDigits(strconv.FormatInt(math.MaxInt64, 10))
	return slices.Sorted(maps.Keys(p.byReal))
}

// capDigits keeps stand-ins below an integer type's limit if all the numbers of that length are, so that a cast still works.
func (p *Texts) capDigits(limit string) {
	found := false
	for real := range p.byReal {
		if len(real) == len(limit) && strings.Trim(real, digits) == "" {
			if found = true; real >= limit {
				return
			}
		}
	}
	for range p.prefixesOf(&Text{real: []rune(limit)}) {
		return // the limit would have to start with that prefix's stand-in
	}
	if found && p.Alphabet == "" {
		p.Add(limit, true)
	}
}

// wordLetters are never used as filler, so a made-up word is found only where it was put.
const wordLetters = "ghjkmnprtvw"

func (p *Texts) madeUpWord(real []rune) []rune {
	word := make([]rune, len(real))
	for i, r := range real {
		for word[i] = r; isAlphanumeric(r) && unicode.ToLower(word[i]) == unicode.ToLower(r); {
			word[i] = rune(wordLetters[p.random.IntN(len(wordLetters))])
		}
	}
	return word
}

// Order gives the strings of Seal in the collation's order, and the rank of each character.
// Characters that differ only in case or accent, where the collation says so, share a rank.
func (p *Texts) Order(sorted []string, rank func(rune) int) {
	p.rank = rank
	for _, real := range sorted {
		t := p.byReal[real]
		var parent *Text
		for prefix := range p.prefixesOf(t) {
			if !prefix.public || string(prefix.real) == string(t.real[:len(prefix.real)]) {
				parent = prefix
			}
		}
		switch {
		case t.word != nil && !t.public:
			t.out, t.keyLength = t.word.out, len(t.word.out)
		case parent != nil:
			parent.members = append(parent.members, t)
		default:
			p.sorted = append(p.sorted, t)
		}
	}
}

// prefixesOf yields the prefixes with which a text starts, and their lengths, the shortest first.
func (p *Texts) prefixesOf(t *Text) func(yield func(*Text, int) bool) {
	return func(yield func(*Text, int) bool) {
		for length := 1; length <= len(t.real) && len(p.prefixes) > 0; length++ {
			start := string(t.real[:length])
			prefix := p.prefixes[start]
			if folded := p.prefixes[strings.ToLower(start)]; prefix == nil && folded != nil && folded.fold {
				prefix = folded
			}
			if prefix != nil && prefix != t && len(prefix.real) == length && (!t.prefix || length < len(t.real)) && !yield(prefix, length) {
				return
			}
		}
	}
}

// Assign draws all stand-ins anew.
func (p *Texts) Assign() { p.assign(p.sorted, nil) }

func (p *Texts) assign(texts []*Text, prefix []rune) {
	for _, t := range texts {
		t.layOut(len(prefix))
		t.out = slices.Clone(prefix)
	}
	p.fill(texts, len(prefix))
	for _, t := range texts {
		p.assign(t.members, t.out)
	}
}

// String returns the stand-in.
func (t *Text) String() string {
	if t.public {
		return string(t.real)
	}
	return string(t.out)
}

// String returns the stand-in.
func (w *Word) String() string { return string(w.out) }

// Public implements Value.
func (w *Word) Public() bool { return w.public }

// Public implements Value.
func (t *Text) Public() bool { return t.public }

// Loosen implements Value.
func (t *Text) Loosen() bool {
	if t.public || t.likeness == withAllWords || t.pool.Alphabet != "" {
		return false
	}
	t.likeness++
	return true
}

// Vary implements Value.
func (t *Text) Vary() {
	if !t.public && !t.prefix && t.word == nil {
		// Low digits make valid months, days and hours.
		t.finish(t.pool.random.IntN(4) == 0)
	}
}
