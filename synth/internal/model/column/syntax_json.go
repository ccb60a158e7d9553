package column

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// jsonSyntax is that of json and jsonb. It varies numbers and strings, never keys or structure.
type jsonSyntax struct {
	collation collation
	jsonb     bool
}

// jsonToken is a bracket, a scalar, or an object's key. A string's range includes its quotes.
type jsonToken struct {
	from, to int
	key      bool
}

// jsonTokens splits a valid document.
func jsonTokens(text string) (tokens []jsonToken) {
	for at := 0; at < len(text); {
		end := at + 1
		switch text[at] {
		case ':':
			tokens[len(tokens)-1].key = true
			fallthrough
		case ',', ' ', '\t', '\n', '\r':
			at++
			continue
		case '{', '}', '[', ']':
		case '"':
			for ; text[end] != '"'; end++ {
				if text[end] == '\\' {
					end++
				}
			}
			end++
		default:
			for end < len(text) && !strings.ContainsRune(",]} \t\n\r", rune(text[end])) {
				end++
			}
		}
		tokens, at = append(tokens, jsonToken{from: at, to: end}), end
	}
	return tokens
}

func (*jsonSyntax) clean(text string) string { return text }

// sortKey follows jsonb's order: null, string, number, boolean, array, object; a container by its size first.
func (s *jsonSyntax) sortKey(text string) (string, bool) {
	if !json.Valid([]byte(text)) {
		return "", false
	}
	sortKey := make([]byte, 0, len(text)+16)
	var sizes []int // where the size of each open container stands in sortKey
	for _, token := range jsonTokens(text) {
		word := text[token.from:token.to]
		if word == "}" || word == "]" {
			sizes = sizes[:len(sizes)-1]
			continue
		}
		if len(sizes) > 0 {
			size := sortKey[sizes[len(sizes)-1]:]
			binary.BigEndian.PutUint32(size, binary.BigEndian.Uint32(size)+1)
		}
		switch word[0] {
		case '[', '{':
			sizes, sortKey = append(sizes, len(sortKey)+1), append(sortKey, word[0], 0, 0, 0, 0)
		case 'n':
			sortKey = append(sortKey, 1)
		case '"':
			sortKey = append(append(append(sortKey, 2), s.collation.sortKey(word[1:len(word)-1])...), 0)
		case 'f', 't':
			sortKey = append(sortKey, 4, word[0])
		default:
			value, _ := strconv.ParseFloat(word, 64)
			bits := math.Float64bits(value)
			sortKey = binary.BigEndian.AppendUint64(append(sortKey, 3), bits^(uint64(int64(bits)>>63)|1<<63))
			if len(word) > 15 {
				sortKey = append(sortKey, word...)
			}
			sortKey = append(sortKey, 0)
		}
	}
	return string(sortKey), true
}

func (*jsonSyntax) wheels(text string, _ int) (wheels []wheel) {
	for _, token := range jsonTokens(text) {
		switch word := text[token.from:token.to]; {
		case token.key:
		case word[0] == '"':
			plain, _, _ := strings.Cut(word, `\`)
			if looksLikeDate(plain[1:]) {
				wheels = appendClockWheels(wheels, plain, token.from)
			} else {
				wheels = appendWheels(wheels, text, token.from, token.from+len(plain), false)
			}
		case isDigit(word[0]) && !strings.ContainsAny(word, "eE"):
			first := len(wheels)
			wheels = appendWheels(wheels, text, token.from, token.to, false)
			if len(word) > 1 && isDigit(word[1]) {
				wheels[first].alphabet = decimalDigits[1:]
			}
		}
	}
	return wheels
}

// looksLikeDate finds strings that queries are likely to cast, which other digits would make invalid.
func looksLikeDate(text string) bool {
	if len(text) < len("2006-01-02") {
		return false
	}
	_, ok := parseTimestamp(text[:len("2006-01-02")])
	return ok && text[4] == '-'
}

// appendClockWheels adds wheels for the minutes and seconds of a quoted timestamp that starts at an offset.
func appendClockWheels(wheels []wheel, word string, offset int) []wheel {
	for at := len(`"2006-01-02T15`); at+2 < len(word) && word[at] == ':' && isDigit(word[at+2]) && word[at+1] >= '0' && word[at+1] <= '5'; at += 3 {
		wheels = append(wheels, wheel{offset + at + 1, decimalDigits[:6]}, wheel{offset + at + 2, decimalDigits})
	}
	return wheels
}

// withSerial returns a greater document that has something to vary. A long key is stored last.
func withSerial(text string) string {
	const member = `"pgrepro_serial": "a"}`
	if body, ok := strings.CutSuffix(text, "}"); ok && strings.Contains(body, ":") {
		return body + ", " + member
	}
	return "{" + member
}

// growth is at the end of the last string or number.
func (*jsonSyntax) growth(text string, _ int) (at, room int, alphabet string) {
	for _, token := range jsonTokens(text) {
		switch word := text[token.from:token.to]; {
		case token.key:
		case word[0] == '"' && !looksLikeDate(word[1:]):
			at, room, alphabet = token.to-1, unlimited, lowerLetters
		case isDigit(word[0]) && !strings.ContainsAny(word, "eE"):
			at, room = token.to, 0
			if word != "0" {
				room, alphabet = maxGrowth, decimalDigits
			}
		}
	}
	return at, room, alphabet
}

// shorten cuts the longest string.
func (*jsonSyntax) shorten(text string, n, keep int) string {
	var longest jsonToken
	for _, token := range jsonTokens(text) {
		if !token.key && text[token.from] == '"' && token.to-token.from > longest.to-longest.from {
			longest = token
		}
	}
	// Short strings are likely to be labels that queries compare with.
	const label = 16
	from, to := max(longest.from+label, keep, longest.to-1-n), longest.to-1
	for from < to && !utf8.RuneStart(text[from]) {
		from++
	}
	if from >= to || strings.Contains(text[from-12:from], `\`) {
		return text
	}
	return text[:from] + text[to:]
}

// appendFiller writes digits, which may follow a number as well as stand in a string.
func (*jsonSyntax) appendFiller(dst []byte, n int, seed uint64) []byte {
	if n <= maxGrowth {
		return appendRandom(dst, n, decimalDigits+"123456", seed)
	}
	return appendRandom(dst, n, fillerAlphabet, seed)
}

func (s *jsonSyntax) toBinary(dst []byte, start int) []byte {
	if s.jsonb {
		const version = 1
		dst = append(dst, 0)
		copy(dst[start+1:], dst[start:])
		dst[start] = version
	}
	return dst
}

// width counts a header for each container, an entry for each member, and numbers as aligned numerics.
func (s *jsonSyntax) width(text string) int {
	if !s.jsonb || !json.Valid([]byte(text)) {
		return varlenaWidth(len(text))
	}
	width := -4
	for _, token := range jsonTokens(text) {
		switch word := text[token.from:token.to]; word[0] {
		case '}', ']':
		case '{', '[':
			width = (width+3)&^3 + 8
		case '"':
			width += 4 + len(word) - 2
		case 't', 'f', 'n':
			width += 4
		default:
			whole, fraction, _ := strings.Cut(strings.TrimPrefix(word, "-"), ".")
			width = (width+3)&^3 + 4 + 6 + 2*((len(whole)+3)/4+(len(fraction)+3)/4)
		}
	}
	return varlenaWidth(width)
}

func (*jsonSyntax) density() int       { return 1 }
func (*jsonSyntax) defaults() []string { return []string{`{"k": "aaaaa"}`, `{"k": "zzzzz"}`} }
