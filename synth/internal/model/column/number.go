package column

import (
	"bytes"
	"math"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// numberReader returns the function that turns a type's text form into the number that Eval reports.
func numberReader(typeName string) func(text []byte) float64 {
	if form, ok := timeForms[typeName]; ok {
		a := &timeAxis{form: form, tick: 1}
		return func(text []byte) float64 {
			k, ok := a.locate(string(text))
			if !ok {
				return math.NaN()
			}
			if form == intervalForm {
				// An interval's epoch has years of 365.25 days, where its order has 360.
				span, _ := parseInterval(string(text))
				return a.number(k.position) + 5.25*float64(span.months/12)
			}
			return a.number(k.position)
		}
	}
	switch typeName {
	case "bool":
		return func(text []byte) float64 {
			if text[0] == 't' {
				return 1
			}
			return 0
		}
	case "int2", "int4", "int8", "oid", "numeric", "float4", "float8":
		size := 64
		if typeName == "float4" {
			size = 32
		}
		return func(text []byte) float64 {
			value, _ := strconv.ParseFloat(string(text), size)
			if math.Abs(value) >= exactIntegers {
				if whole, err := strconv.ParseInt(string(text), 10, 64); err == nil {
					return wholeNumber(whole)
				}
			}
			if math.IsNaN(value) {
				// NaN stands for NULL here, and SQL sorts it above every number.
				return math.Inf(1)
			}
			return value
		}
	case "bpchar":
		return func(text []byte) float64 { return hash(bytes.TrimRight(text, " ")) }
	case "citext":
		return func(text []byte) float64 { return hash(bytes.ToLower(text)) }
	}
	return hash
}

// exactIntegers is the magnitude from which a float64 no longer tells whole numbers apart.
const exactIntegers = 1 << 53

// wholeNumber returns an integer as a number. A huge one is a key, for which identity matters more
// than size: its last 29 bits are replaced by its remainder, so that neighbours stay apart and in order.
func wholeNumber(n int64) float64 {
	const lowBits, prime = 1<<29 - 1, 536870909
	if n > -exactIntegers && n < exactIntegers {
		return float64(n)
	}
	return math.Float64frombits(math.Float64bits(float64(n))&^lowBits | uint64(max(n%prime, -(n%prime))))
}

func hash(text []byte) float64 { return float64(xxhash.Sum64(text) >> 12) }

// measured is an axis whose positions are numbers or times.
type measured interface{ number(position int64) float64 }

// numbers returns each code's number, reading its text as the named type.
func (d *Domain) numbers(typeName string) []float64 {
	numbers := make([]float64, d.Len())
	numbers[0] = math.NaN()
	read := numberReader(typeName)
	var ruler measured
	if f, ok := d.family.(*linear); ok {
		ruler, _ = f.axis.(measured)
	}
	var text []byte
	for _, s := range d.segments[1:] {
		_, spelled := s.values.(pointList)
		for i := range s.Len {
			if ruler != nil && !spelled {
				numbers[s.First+i] = ruler.number(s.key(i).position)
			} else {
				text = s.values.appendText(text[:0], s.from+int64(i))
				numbers[s.First+i] = read(text)
			}
		}
	}
	return numbers
}

// losslessCasts lists, for each type, the casts that leave its values' numbers as they are.
var losslessCasts = map[string][]string{
	"int2":    {"int4", "int8", "numeric", "float8"},
	"int4":    {"int8", "numeric", "float8"},
	"int8":    {"numeric", "float8"},
	"numeric": {"float8"},
	"float4":  {"float8"},
	"date":    {"timestamp"},
	"text":    {"varchar", "citext", "bpchar"},
	"varchar": {"text", "citext", "bpchar"},
	"bpchar":  {"text", "varchar"},
	"citext":  {"text", "varchar"},
	"name":    {"text", "varchar"},
	"uuid":    {"text", "varchar"},
}
