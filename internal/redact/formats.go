package redact

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// These match the text forms of values, as the server prints them.
var (
	jsonLeaves = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?`)
	lexemeText = regexp.MustCompile(`'(?:[^']|'')*'`)
	wordText   = regexp.MustCompile(`(?:[0-9A-Za-z]|[^\x00-\x7f])+`)
)

// matches splits a text into what a pattern finds, and the rest, which stays.
func matches(text string, pattern *regexp.Regexp, leafOf func(string) *value) *value {
	var parts []*value
	done := 0
	for _, span := range pattern.FindAllStringIndex(text, -1) {
		parts = append(parts, verbatim(text[done:span[0]]), leafOf(text[span[0]:span[1]]))
		done = span[1]
	}
	return concatenated(text, append(parts, verbatim(text[done:])))
}

// json replaces keys, strings and numbers, in a document or a path. Structure, booleans and nulls stay.
func (s splitter) json(text string) *value {
	return matches(text, jsonLeaves, func(token string) *value {
		if token[0] != '"' {
			return s.scalar(s.types.builtIn("numeric"), token)
		}
		var content string
		if json.Unmarshal([]byte(token), &content) != nil {
			content = token
		}
		return wrapped(token, s.text(content), literals.QuoteJSON)
	})
}

var lexemeUnquoter = strings.NewReplacer(`''`, `'`, `\\`, `\`)

// lexemes handles a tsvector or a tsquery. A query's lexemes may also be sought in plain text.
func (s splitter) lexemes(text string, isQuery bool) *value {
	return matches(text, lexemeText, func(token string) *value {
		lexeme, add := lexemeUnquoter.Replace(token[1:len(token)-1]), s.text
		if isQuery {
			add = func(word string) *value { return s.word(word, true) }
		}
		return wrapped(token, add(lexeme), textform.QuoteLexeme)
	})
}

// unknown keeps only a value's ASCII punctuation. The server judges later whether the result is valid.
func (s splitter) unknown(text string) *value { return matches(text, wordText, s.text) }

// hex replaces the digits of a uuid, a bytea or a MAC address.
func (s splitter) hex(t *valueType, text string) *value {
	const alphabet = "0123456789abcdef"
	lower := strings.ToLower(text)
	if t.name == "bytea" && !strings.HasPrefix(text, `\x`) { // a plan printed under bytea_output = escape
		return s.unknown(text)
	}
	digits := strings.Map(func(r rune) rune {
		if !strings.ContainsRune(alphabet, r) {
			return -1
		}
		return r
	}, lower)
	return wrapped(text, s.digits(t.name, alphabet, text, digits), func(out string) string {
		return strings.Map(func(r rune) rune {
			if strings.ContainsRune(alphabet, r) {
				r, out = rune(out[0]), out[1:]
			}
			return r
		}, lower)
	})
}

// inet replaces an address's bits, and keeps its family and mask. A network is as many bits as its mask.
func (s splitter) inet(text string) *value {
	host, mask, masked := strings.Cut(text, "/")
	address, err := netip.ParseAddr(host)
	if err != nil {
		return s.unknown(text)
	}
	var all strings.Builder
	for _, octet := range address.AsSlice() {
		fmt.Fprintf(&all, "%08b", octet)
	}
	bits := all.String()
	if length, err := strconv.Atoi(mask); err == nil && length >= 0 && length <= len(bits) && !strings.Contains(bits[length:], "1") {
		bits = bits[:length]
	}
	return wrapped(text, s.digits(fmt.Sprint("inet", address.BitLen()), "01", text, bits), func(out string) string {
		octets := make([]byte, address.BitLen()/8)
		for i, bit := range []byte(out) {
			octets[i/8] |= (bit - '0') << (7 - i%8)
		}
		standIn, _ := netip.AddrFromSlice(octets) // the length is the real address's
		if masked {
			return standIn.String() + "/" + mask
		}
		return standIn.String()
	})
}
