package redact

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pgrepro/pgrepro/internal/sql/scalar"
)

// epoch is 2000-01-01, from which the server counts, on the scalar line.
const epoch = 946684800

// integerUnit returns how a type that the server holds as an integer lies on the scalar line.
func integerUnit(kind scalar.Kind) (unit, origin *big.Rat) {
	switch kind {
	case scalar.Integer:
		return big.NewRat(1, 1), new(big.Rat)
	case scalar.Date:
		return big.NewRat(scalar.Day, 1), big.NewRat(epoch, 1)
	case scalar.Timestamp, scalar.TimestampTZ:
		return big.NewRat(1, 1e6), big.NewRat(epoch, 1)
	case scalar.Time:
		return big.NewRat(1, 1e6), new(big.Rat)
	}
	return nil, nil
}

// decodeDatum turns a value, as the server holds it in memory, into its text form. It knows the simple types.
func decodeDatum(t *valueType, datum []byte) (string, bool) {
	var padded [8]byte
	copy(padded[:], datum)
	bits, unused := binary.LittleEndian.Uint64(padded[:]), 64-8*min(len(datum), 8)
	switch unit, origin := integerUnit(t.kind); {
	case unit != nil:
		count := int64(bits) << unused >> unused
		if largest := int64(math.MaxInt64) >> unused; t.kind.IsMoment() && count == largest {
			return "infinity", true
		} else if t.kind.IsMoment() && count == -largest-1 {
			return "-infinity", true
		}
		place := big.NewRat(count, 1)
		return t.kind.Format(place.Mul(place, unit).Add(place, origin), 0), true
	case t.name == "float4":
		return strconv.FormatFloat(float64(math.Float32frombits(uint32(bits))), 'g', -1, 32), true
	case t.name == "float8":
		return strconv.FormatFloat(math.Float64frombits(bits), 'g', -1, 64), true
	case t.kind == scalar.Decimal:
		return decodeNumeric(datum)
	case t.family == textFamily:
		return string(bytes.TrimRight(datum, "\x00")), utf8.Valid(datum)
	case t.name == "bytea":
		return `\x` + hex.EncodeToString(datum), true
	case t.name == "uuid" && len(datum) == 16:
		digits := hex.EncodeToString(datum)
		return strings.Join([]string{digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]}, "-"), true
	}
	return "", false
}

// encodeDatum is the inverse of decodeDatum. The length counts for the types that have a fixed one.
func encodeDatum(t *valueType, text string, length int) []byte {
	place, ok := t.kind.Parse(text)
	if !ok {
		place = new(big.Rat)
	}
	number, _ := place.Float64()
	switch unit, origin := integerUnit(t.kind); {
	case unit != nil:
		return binary.LittleEndian.AppendUint64(nil, uint64(scalar.Floor(place.Sub(place, origin), unit).Int64()))[:length]
	case t.name == "float4":
		return binary.LittleEndian.AppendUint32(nil, math.Float32bits(float32(number)))
	case t.name == "float8":
		return binary.LittleEndian.AppendUint64(nil, math.Float64bits(number))
	case t.kind == scalar.Decimal:
		return encodeNumeric(place, scalar.Decimals(text))
	case t.name == "name" || t.name == "char":
		return append([]byte(text), make([]byte, length)...)[:length]
	case t.family == textFamily:
		return []byte(text)
	}
	datum, _ := hex.DecodeString(strings.ReplaceAll(strings.TrimPrefix(text, `\x`), "-", "")) // stand-ins are hexadecimal
	return datum
}

// The header of a numeric, whose digits are in base 10000.
const (
	numericBase     = 10000
	numericFormMask = 0xC000
	numericNegative = 0x4000
	numericShort    = 0x8000
	numericSpecial  = 0xC000
)

func decodeNumeric(datum []byte) (string, bool) {
	var words []uint16
	for pair := range slices.Chunk(datum[:len(datum)&^1], 2) {
		words = append(words, binary.LittleEndian.Uint16(pair))
	}
	if len(words) == 0 {
		return "", false
	}
	var negative bool
	var decimals, weight int
	switch header := words[0]; {
	case header&numericFormMask == numericSpecial:
		return "NaN", true // or an infinity; either stays as it is
	case header&numericFormMask == numericShort:
		negative, decimals, weight, words = header&0x2000 != 0, int(header&0x1F80>>7), int(int16(header<<9)>>9), words[1:]
	case len(words) < 2:
		return "", false
	default:
		negative, decimals, weight, words = header&numericNegative != 0, int(header&^numericFormMask), int(int16(words[1])), words[2:]
	}
	digits := new(big.Int)
	for _, word := range words {
		digits.Mul(digits, big.NewInt(numericBase)).Add(digits, big.NewInt(int64(word)))
	}
	if negative {
		digits.Neg(digits)
	}
	place, ok := new(big.Rat).SetString(digits.String() + "e" + strconv.Itoa(4*(weight+1-len(words))))
	if !ok {
		return "", false
	}
	return place.FloatString(decimals), true
}

// encodeNumeric writes the long form, which every version reads.
func encodeNumeric(place *big.Rat, decimals int) []byte {
	fractionWords := (decimals + 3) / 4
	rest, _ := new(big.Int).SetString(strings.Replace(new(big.Rat).Abs(place).FloatString(4*fractionWords), ".", "", 1), 10)
	var words []uint16
	weight := -fractionWords - 1
	for word := new(big.Int); rest.Sign() > 0; weight++ {
		if rest.DivMod(rest, big.NewInt(numericBase), word); len(words) > 0 || word.Sign() > 0 {
			words = slices.Insert(words, 0, uint16(word.Int64()))
		}
	}
	header := uint16(decimals)
	if place.Sign() < 0 {
		header |= numericNegative
	}
	var datum []byte
	for _, word := range append([]uint16{header, uint16(weight)}, words...) {
		datum = binary.LittleEndian.AppendUint16(datum, word)
	}
	return datum
}
