package column

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"strings"
)

// numberForm is how a number is stored.
type numberForm uint8

const (
	int16Form numberForm = iota
	int32Form
	int64Form
	float32Form
	float64Form
	numericForm
)

// decimalAxis holds integers, numerics and floats as multiples of 10^-scale.
type decimalAxis struct {
	form      numberForm
	scale     int
	low, high int64
	power     float64 // 10^|scale|
	// coarse is set when the samples have more digits than the axis.
	coarse bool
}

func newIntegerAxis(form numberForm, low, high int64) *decimalAxis {
	return &decimalAxis{form: form, low: low, high: high, power: 1}
}

// newFractionAxis takes the scale from the type, or else from the samples,
// and lowers it until the largest of them fits.
func newFractionAxis(form numberForm, modifier int32, samples []string, distinct int64) *decimalAxis {
	limit := map[numberForm]float64{float32Form: 1 << 23, float64Form: 1e15, numericForm: 1e18}[form]
	var scales []int
	scale, largest := 0, 0.0
	for _, text := range samples {
		if value, err := strconv.ParseFloat(text, 64); err == nil && !math.IsInf(value, 0) && !math.IsNaN(value) {
			_, fraction, _ := strings.Cut(plainDecimal(text), ".")
			scales, largest = append(scales, len(fraction)), max(largest, math.Abs(value))
		}
	}
	switch slices.Sort(scales); {
	case len(scales) == 0:
		scale, largest = 2, float64(distinct)/100
	case form == numericForm:
		// Digits take space here, so a few long quotients must not set the scale of all.
		scale = scales[len(scales)*2/3]
	default:
		scale = scales[len(scales)-1]
	}
	ceiling := math.Inf(1)
	if modifier >= 4 {
		precision, declared := numericModifier(modifier)
		scale, ceiling = declared, math.Pow10(precision-declared)
	}
	wanted := scale
	scale = min(scale, 300)
	for largest*math.Pow10(scale) >= limit {
		scale--
	}
	high := int64(min(limit, math.Round(ceiling*math.Pow10(scale)))) - 1
	return &decimalAxis{form, scale, -high, high, math.Pow10(max(scale, -scale)), scale < wanted}
}

// plainDecimal rewrites a float that has an exponent.
func plainDecimal(text string) string {
	if strings.ContainsAny(text, "eE") {
		if value, err := strconv.ParseFloat(text, 64); err == nil {
			return strconv.FormatFloat(value, 'f', -1, 64)
		}
	}
	return text
}

func (a *decimalAxis) locate(text string) (key, bool) {
	if a.form <= int64Form {
		position, err := strconv.ParseInt(text, 10, 64)
		return key{position: position}, err == nil && position >= a.low && position <= a.high
	}
	switch text {
	case "-Infinity":
		return key{position: math.MinInt64}, true
	case "Infinity", "NaN":
		return key{math.MaxInt64, text}, true
	}
	digits, negative := strings.CutPrefix(plainDecimal(text), "-")
	whole, fraction, _ := strings.Cut(digits, ".")
	if whole == "" || strings.Trim(whole+fraction, "0123456789") != "" {
		return key{}, false
	}
	digits = strings.Repeat("0", max(0, -a.scale)) + whole + fraction + strings.Repeat("0", max(0, a.scale))
	cut := len(whole) + max(0, a.scale)
	rest := []byte(strings.TrimRight(digits[cut:], "0"))
	position, err := strconv.ParseInt(digits[:cut], 10, 64)
	if err != nil {
		// Too large for the axis: it sorts outside all others.
		position, rest = math.MaxInt64-1, append([]byte{byte(cut >> 8), byte(cut)}, strings.TrimRight(digits, "0")...)
	}
	if negative {
		position = -position
		if len(rest) > 0 {
			position--
			for i := range rest {
				rest[i] = ^rest[i]
			}
			rest = append(rest, 0xff)
		}
	}
	return key{position, string(rest)}, true
}

func (a *decimalAxis) limits() (low, high int64) { return a.low, a.high }

func (a *decimalAxis) units() (units []int64) {
	for scale := min(a.scale, 18); scale > 0; scale-- {
		units = append(units, int64(math.Pow10(scale)))
	}
	return units
}

func (a *decimalAxis) usual(n int64) (low, high int64) {
	if one := int64(a.power); a.scale > 0 && a.power*float64(n) < float64(a.high) {
		return one, max(n, 1) * one
	}
	return 1, min(max(n, 1), a.high)
}

func (a *decimalAxis) appendText(dst []byte, position int64) []byte {
	if a.scale <= 0 {
		dst = strconv.AppendInt(dst, position, 10)
		for i := a.scale; i < 0 && position != 0; i++ {
			dst = append(dst, '0')
		}
		return dst
	}
	if position < 0 {
		dst, position = append(dst, '-'), -position
	}
	var buffer [20]byte
	digits := strconv.AppendInt(buffer[:0], position, 10)
	if whole := len(digits) - a.scale; whole > 0 {
		return append(append(append(dst, digits[:whole]...), '.'), digits[whole:]...)
	}
	dst = append(dst, "0."...)
	for range a.scale - len(digits) {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}

func (a *decimalAxis) number(position int64) float64 {
	if a.scale == 0 && a.form != float32Form {
		return wholeNumber(position)
	}
	value := float64(position) / a.power
	if a.scale < 0 {
		value = float64(position) * a.power
	}
	if a.form == float32Form {
		return float64(float32(value))
	}
	return value
}

func (a *decimalAxis) appendBinary(dst []byte, position int64) []byte {
	switch a.form {
	case int16Form:
		return binary.BigEndian.AppendUint16(dst, uint16(position))
	case int32Form:
		return binary.BigEndian.AppendUint32(dst, uint32(position))
	case int64Form:
		return binary.BigEndian.AppendUint64(dst, uint64(position))
	case numericForm:
		var buffer [48]byte
		return appendNumeric(dst, a.appendText(buffer[:0], position))
	}
	return a.appendFloat(dst, a.number(position))
}

func (a *decimalAxis) appendFloat(dst []byte, value float64) []byte {
	if a.form == float32Form {
		return binary.BigEndian.AppendUint32(dst, math.Float32bits(float32(value)))
	}
	return binary.BigEndian.AppendUint64(dst, math.Float64bits(value))
}

func (a *decimalAxis) encode(text string, k key) []byte {
	switch a.form {
	case numericForm:
		if sign, special := specialNumerics[text]; special {
			return []byte{0, 0, 0, 0, sign, 0, 0, 0}
		}
		return appendNumeric(nil, []byte(plainDecimal(text)))
	case float32Form, float64Form:
		value, _ := strconv.ParseFloat(text, 64)
		return a.appendFloat(nil, value)
	}
	return a.appendBinary(nil, k.position)
}

var specialNumerics = map[string]byte{"NaN": 0xc0, "Infinity": 0xd0, "-Infinity": 0xf0}

// appendNumeric writes a decimal as numeric_send does: a count of base-10000 digits, the weight of the
// first, a sign, the scale, and the digits. The server strips leading and trailing zeros itself.
func appendNumeric(dst, text []byte) []byte {
	sign := byte(0)
	if text[0] == '-' {
		sign, text = 0x40, text[1:]
	}
	whole, scale := len(text), 0
	if dot := bytes.IndexByte(text, '.'); dot >= 0 {
		whole, scale = dot, len(text)-dot-1
	}
	weight := (whole+3)/4 - 1
	count := weight + 1 + (scale+3)/4
	dst = append(dst, byte(count>>8), byte(count), byte(weight>>8), byte(weight), sign, 0, byte(scale>>8), byte(scale))
	digit, filled := uint16(0), -whole&3
	for _, c := range text {
		if c == '.' {
			continue
		}
		digit = digit*10 + uint16(c-'0')
		if filled++; filled == 4 {
			dst, digit, filled = append(dst, byte(digit>>8), byte(digit)), 0, 0
		}
	}
	if filled > 0 {
		digit *= [...]uint16{1: 1000, 2: 100, 3: 10}[filled]
		dst = append(dst, byte(digit>>8), byte(digit))
	}
	return dst
}
