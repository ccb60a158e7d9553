package column

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// vectorAxis holds tsvectors, whose order means nothing. The vector at a position has each common lexeme
// by the toss of a coin, rare lexemes to reach the width, and a last lexeme that spells the position.
type vectorAxis struct {
	common []commonLexeme
	rare   int
	seed   uint64
}

type commonLexeme struct {
	word, quoted string
	odds         uint64 // out of 2^32
}

const (
	// The made-up lexemes sort after any word.
	rarePrefix, serialPrefix = "zzy", "zzz"
	// lexemeOverhead is a lexeme's entry, one position with its count, and half a byte of padding.
	lexemeOverhead = 8.5
	// rareLength is that of a rare lexeme: the prefix, two digits that keep them in order, and two letters.
	rareLength      = 7
	maxRare         = 99
	vectorPositions = 1 << 32
)

func newVectorAxis(e evidence) *vectorAxis {
	a := &vectorAxis{seed: e.seed}
	slot := e.stats().Slot(catalog.CommonElements)
	width := 8 + lexemeOverhead + 10
	for i, word := range slot.Values[:min(len(slot.Values), len(slot.Numbers))] {
		if share := min(float64(slot.Numbers[i]), 1); share > 0 && word != "" && word < rarePrefix {
			a.common = append(a.common, commonLexeme{word, textform.JoinVector([]textform.Lexeme{{Word: word}}), uint64(share * (1 << 32))})
			width += share * (lexemeOverhead + float64(len(word)))
		}
	}
	slices.SortFunc(a.common, func(x, y commonLexeme) int { return strings.Compare(x.word, y.word) })
	a.common = slices.CompactFunc(a.common, func(x, y commonLexeme) bool { return x.word == y.word })
	if stats := e.stats(); stats != nil {
		a.rare = int(min(max(0, float64(stats.Width)-width)/(lexemeOverhead+rareLength), maxRare))
	}
	return a
}

func (a *vectorAxis) write(dst []byte, position int64, inBinary bool) []byte {
	start, count, random := len(dst), 0, mix(uint64(position)^a.seed)
	if inBinary {
		dst = append(dst, 0, 0, 0, 0)
	}
	// finish follows a lexeme with its place in the document.
	finish := func(dst []byte) []byte {
		place := 1 + mix(random^uint64(count))%64
		if count++; inBinary {
			return append(dst, 0, 0, 1, 0, byte(place))
		}
		return append(strconv.AppendUint(append(dst, ':'), place, 10), ' ')
	}
	quote := "'"
	if inBinary {
		quote = ""
	}
	for i := range a.common {
		if lexeme := &a.common[i]; mix(random+uint64(i))>>32 >= lexeme.odds {
			continue
		} else if inBinary {
			dst = finish(append(dst, lexeme.word...))
		} else {
			dst = finish(append(dst, lexeme.quoted...))
		}
	}
	for i := range a.rare {
		dst = appendPair(append(append(dst, quote...), rarePrefix...), int64(i))
		dst = finish(append(appendRandom(dst, 2, fillerAlphabet, random-uint64(i)), quote...))
	}
	dst = strconv.AppendInt(append(append(dst, quote...), serialPrefix...), position, 36)
	if dst = finish(append(dst, quote...)); !inBinary {
		return dst[:len(dst)-1]
	}
	binary.BigEndian.PutUint32(dst[start:], uint32(count))
	return dst
}

func (a *vectorAxis) appendText(dst []byte, position int64) []byte {
	return a.write(dst, position, false)
}
func (a *vectorAxis) appendBinary(dst []byte, position int64) []byte {
	return a.write(dst, position, true)
}
func (*vectorAxis) limits() (low, high int64)       { return 0, vectorPositions - 1 }
func (*vectorAxis) usual(n int64) (low, high int64) { return 0, max(n, 2) - 1 }
func (*vectorAxis) units() []int64                  { return nil }

func (a *vectorAxis) locate(text string) (key, bool) {
	if at := strings.LastIndex(text, "'"+serialPrefix); at >= 0 {
		serial, _, _ := strings.Cut(text[at+1+len(serialPrefix):], "'")
		if position, err := strconv.ParseInt(serial, 36, 64); err == nil && position >= 0 && text == string(a.appendText(nil, position)) {
			return key{position: position}, true
		}
	}
	return key{math.MaxInt64 - int64(xxhash.Sum64String(text)>>32), text}, true
}

func (*vectorAxis) encode(text string, _ key) []byte {
	lexemes := textform.SplitLexemes(text)
	encoded := binary.BigEndian.AppendUint32(nil, uint32(len(lexemes)))
	for _, lexeme := range lexemes {
		places := strings.FieldsFunc(lexeme.Suffix, func(r rune) bool { return r == ',' })
		encoded = binary.BigEndian.AppendUint16(append(append(encoded, lexeme.Word...), 0), uint16(len(places)))
		for _, place := range places {
			number, _ := strconv.Atoi(strings.TrimRight(place, "ABCD"))
			weight := strings.IndexByte("CBA", place[len(place)-1]) + 1
			encoded = binary.BigEndian.AppendUint16(encoded, uint16(weight<<14|number))
		}
	}
	return encoded
}
