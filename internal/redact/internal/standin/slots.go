package standin

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// slot is one character of a stand-in: a fixed one, or any of a class.
type slot struct {
	fixed rune
	class class
}

type class int

const (
	anyClass class = iota
	digitClass
	upperClass
	lowerClass
)

const (
	digits = "0123456789"
	upper  = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	lower  = "abcdefghijklmnopqrstuvwxyz"
	// Characters lists what a stand-in may hold besides public text, so that a collation can rank it.
	Characters = digits + lower + upper + "!#$()*+-./:;<=>?@^|~"

	// keyRoom is how many characters are kept free of words, to settle the order.
	keyRoom = 3
)

// alphabets holds, per class, the characters to prefer and those to take when they run out.
// Hexadecimal digits spell no name by chance.
var alphabets = [...][]string{
	anyClass:   {digits + "abcdef", digits + lower + upper, Characters},
	digitClass: {digits, digits + lower + upper, Characters},
	upperClass: {"ABCDEF", upper, Characters},
	lowerClass: {"abcdef", lower, Characters},
}

// wideFillers holds a letter of each length in UTF-8.
var wideFillers = [...]rune{2: 'é', 3: 'あ', 4: '𠀀'}

func isAlphanumeric(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

func (p *Texts) alphabets(c class) []string {
	if p.Alphabet != "" {
		return []string{p.Alphabet}
	}
	return alphabets[c]
}

// layOut decides what is fixed in a stand-in, after the given number of characters of a prefix.
func (t *Text) layOut(start int) {
	t.slots = make([]slot, len(t.real))
	onlyDigits := strings.Trim(string(t.real), digits) == ""
	hasShape := t.likeness >= withShape && slices.ContainsFunc(t.real, isAlphanumeric)
	for i, r := range t.real {
		switch {
		case t.public:
			t.slots[i].fixed = r
		case onlyDigits || hasShape:
			t.slots[i] = shapeOf(r, t.real[max(i-1, 0)])
		}
	}
	if t.likeness >= withWords && !t.public {
		t.placeWords(start)
	}
}

func shapeOf(r, previous rune) slot {
	switch {
	case unicode.IsDigit(r):
		return slot{class: digitClass}
	case r < utf8.RuneSelf && !unicode.IsLetter(r), (r == 'T' || r == 'Z') && unicode.IsDigit(previous): // as in ISO times
		return slot{fixed: r}
	case unicode.IsUpper(r):
		return slot{class: upperClass}
	}
	return slot{class: lowerClass}
}

// indexIn finds an empty word nowhere: it takes no place.
func (w *Word) indexIn(text []rune, from int) int {
	for i := from; i+len(w.real) <= len(text) && len(w.real) > 0; i++ {
		if part := text[i : i+len(w.real)]; slices.Equal(part, w.real) || w.fold && strings.EqualFold(string(part), string(w.real)) {
			return i
		}
	}
	return -1
}

// placeWords puts each word where the real value has it, or just after the key if it would be in the way.
func (t *Text) placeWords(start int) {
	taken := make([]bool, len(t.real))
	for _, w := range t.pool.words {
		for at := w.indexIn(t.real, 0); at >= 0; at = w.indexIn(t.real, at+len(w.real)) {
			place := at
			if t.likeness < withShape || t.likeness == withShape && !w.public {
				place = max(at, min(start+keyRoom, len(t.real)-len(w.real)))
			}
			end := place + len(w.real)
			if slices.Contains(taken[place:end], true) {
				continue
			}
			for i, r := range w.out {
				t.slots[place+i], taken[place+i] = slot{fixed: r}, true
			}
			for _, edge := range []int{place - 1, end} {
				if t.likeness == withSpaces && edge > start && edge < len(taken) && !taken[edge] {
					t.slots[edge] = slot{fixed: ' '}
				}
			}
		}
	}
}

// finish draws the characters after the key.
func (t *Text) finish(lowDigits bool) {
	const attempts = 20 // to avoid a real value; a short one may leave no choice
	for range attempts {
		t.out = t.out[:t.keyLength]
		for _, s := range t.slots[min(t.keyLength, len(t.slots)):] {
			alphabet := t.pool.alphabets(s.class)[0]
			if lowDigits && s.class == digitClass {
				alphabet = "01"
			}
			if s.fixed == 0 {
				s.fixed = rune(alphabet[t.pool.random.IntN(len(alphabet))])
			}
			t.out = append(t.out, s.fixed)
		}
		if t.public || !t.pool.Has(string(t.out)) {
			break
		}
	}
	missing := len(string(t.real)) - len(string(t.out))
	for i := len(t.slots) - 1; t.pool.KeepBytes && missing > 0 && i >= t.keyLength; i-- {
		if extra := min(missing, utf8.UTFMax-1); t.slots[i].fixed == 0 && t.slots[i].class != digitClass {
			t.out[i], missing = wideFillers[1+extra], missing-extra
		}
	}
}
