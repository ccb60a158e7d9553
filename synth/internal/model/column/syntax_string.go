package column

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"
)

// stringSyntax is that of text, varchar, char, name and citext.
type stringSyntax struct {
	collation collation
	limit     int  // in characters
	padded    bool // trailing spaces do not count
	allHex    bool
}

func newStringSyntax(c collation, limit int, padded bool, samples []string) *stringSyntax {
	s := &stringSyntax{collation: c, limit: limit, padded: padded}
	all := strings.Join(samples, "")
	s.allHex = len(samples) >= minGridEvidence && strings.ContainsAny(all, decimalDigits) &&
		!strings.ContainsAny(all, lowerLetters[6:]+upperLetters[6:])
	return s
}

func (s *stringSyntax) clean(text string) string {
	if s.padded {
		return strings.TrimRight(text, " ")
	}
	return text
}

func (s *stringSyntax) sortKey(text string) (string, bool) {
	fits := len(text) <= s.limit || utf8.RuneCountInString(text) <= s.limit
	return s.collation.sortKey(text), fits && !strings.Contains(text, "\x00")
}

// maxExtension is the length of the longest file name extension, with its dot.
const maxExtension = 6

// ending returns where an address's domain or a file's extension starts, or else the text's length.
// Queries and checks look at these, so they stay as they are, unless nothing before them can change.
func ending(text string, keep int) int {
	at := strings.LastIndexByte(text, '@')
	if dot := strings.LastIndexByte(text, '.'); at < 0 && len(text)-dot <= maxExtension && dot+1 < len(text) && !isDigit(text[dot+1]) {
		at = dot
	}
	if at < max(keep, 1) || strings.Contains(text[at:], " ") {
		return len(text)
	}
	return at
}

func (s *stringSyntax) wheels(text string, keep int) []wheel {
	return appendWheels(nil, text, 0, ending(text, keep), s.allHex)
}

func (s *stringSyntax) growth(text string, keep int) (at, room int, alphabet string) {
	at, alphabet = ending(text, keep), lowerLetters
	if at > 0 && (s.allHex || isDigit(text[at-1])) {
		alphabet = decimalDigits
	} else if at > 0 && isUpper(text[at-1]) {
		alphabet = upperLetters
	}
	return at, s.limit - utf8.RuneCountInString(text), alphabet
}

func (s *stringSyntax) shorten(text string, n, keep int) string {
	end := ending(text, keep-1)
	cut := min(end, max(keep, end-n))
	for cut < end && !utf8.RuneStart(text[cut]) {
		cut++
	}
	return s.clean(text[:cut] + text[end:])
}

const fillerAlphabet = "abcdefghijklmnopqrstuvwxyzaeiost"

func (*stringSyntax) appendFiller(dst []byte, n int, seed uint64) []byte {
	return appendRandom(dst, n, fillerAlphabet, seed)
}

func (*stringSyntax) toBinary(dst []byte, _ int) []byte { return dst }
func (*stringSyntax) width(text string) int             { return varlenaWidth(len(text)) }
func (*stringSyntax) density() int                      { return 1 }

func (s *stringSyntax) defaults() []string {
	n := min(s.limit, 6)
	return []string{strings.Repeat("a", n), strings.Repeat("z", n)}
}

// byteaSyntax is that of bytea in hex form.
type byteaSyntax struct{}

const byteaPrefix = `\x`

func (byteaSyntax) clean(text string) string { return text }

func (byteaSyntax) sortKey(text string) (string, bool) {
	digits, ok := strings.CutPrefix(text, byteaPrefix)
	return digits, ok && len(digits)%2 == 0 && strings.Trim(digits, lowerHex) == ""
}

func (byteaSyntax) wheels(text string, _ int) (wheels []wheel) {
	for at := len(byteaPrefix); at < len(text); at++ {
		wheels = append(wheels, wheel{at, lowerHex})
	}
	return wheels
}

func (byteaSyntax) growth(text string, _ int) (at, room int, alphabet string) {
	return len(text), unlimited, lowerHex
}

func (byteaSyntax) shorten(text string, n, keep int) string {
	return text[:min(len(text), (max(keep, len(text)-n, len(byteaPrefix))+1)&^1)]
}

func (byteaSyntax) appendFiller(dst []byte, n int, seed uint64) []byte {
	return appendRandom(dst, n&^1, lowerHex, seed)
}

func (byteaSyntax) toBinary(dst []byte, start int) []byte {
	// Decoding in place is safe, since each byte is written behind the digits it came from.
	n, _ := hex.Decode(dst[start:], dst[start+len(byteaPrefix):])
	return dst[:start+n]
}

func (byteaSyntax) width(text string) int { return varlenaWidth((len(text) - len(byteaPrefix)) / 2) }
func (byteaSyntax) density() int          { return 2 }
func (byteaSyntax) defaults() []string    { return []string{`\x0000000000000000`, `\xffffffffffffffff`} }
