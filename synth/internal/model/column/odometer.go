package column

import (
	"math"
	"slices"
	"sort"
	"strings"
)

// The alphabets ascend both bytewise and under linguistic collations.
const (
	decimalDigits = "0123456789"
	lowerHex      = "0123456789abcdef"
	upperHex      = "0123456789ABCDEF"
	lowerLetters  = "abcdefghijklmnopqrstuvwxyz"
	upperLetters  = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
)

// wheel is a byte of a template that may be any of an alphabet.
type wheel struct {
	at       int
	alphabet string
}

// odometer counts through the variants of a template. Its wheels are in order of position, so the
// variants ascend: with a wheel on each digit, INV-0998/a is followed by INV-0999/a and INV-1000/a.
type odometer struct {
	syntax   syntax
	template string
	wheels   []wheel
	first    int64 // the reading of the series' first value
	// filler is the number of random bytes put in at fillAt, which is after every wheel.
	filler, fillAt int
	// confined is the last result of confine, and the capacity and template that it holds for.
	confined struct {
		size, capacity int64
		template       string
	}
}

func (o *odometer) capacity() float64 {
	capacity := 1.0
	for _, w := range o.wheels {
		capacity *= float64(len(w.alphabet))
	}
	return capacity
}

// add mounts a wheel, unless the readings would overflow.
func (o *odometer) add(w wheel) bool {
	if o.capacity()*float64(len(w.alphabet)) > 1<<53 {
		return false
	}
	at := sort.Search(len(o.wheels), func(i int) bool { return o.wheels[i].at > w.at })
	o.wheels = slices.Insert(o.wheels, at, w)
	return true
}

// widen lets the wheels of a string show both digits and letters, as far as the readings allow.
func (o *odometer) widen() {
	if _, isString := o.syntax.(*stringSyntax); !isString {
		return
	}
	for i := 0; i < len(o.wheels) && o.capacity() < 1<<50; i++ {
		if w := &o.wheels[i]; isLower(o.template[w.at]) {
			w.alphabet = decimalDigits + lowerLetters
		} else {
			w.alphabet = decimalDigits + upperLetters
		}
	}
}

func (o *odometer) appendText(dst []byte, i int64) []byte {
	start, reading := len(dst), uint64(o.first+i)
	if o.filler == 0 {
		dst = append(dst, o.template...)
	} else {
		dst = o.syntax.appendFiller(append(dst, o.template[:o.fillAt]...), o.filler, reading)
		dst = append(dst, o.template[o.fillAt:]...)
	}
	for j := len(o.wheels) - 1; j >= 0; j-- {
		w := &o.wheels[j]
		// Division by a constant is several times quicker.
		var digit uint64
		switch radix := uint64(len(w.alphabet)); radix {
		case 10:
			reading, digit = reading/10, reading%10
		case 26:
			reading, digit = reading/26, reading%26
		default:
			reading, digit = reading/radix, reading%radix
		}
		dst[start+w.at] = w.alphabet[digit]
	}
	return dst
}

func (o *odometer) appendBinary(dst []byte, i int64) []byte {
	return o.syntax.toBinary(o.appendText(dst, i), len(dst))
}

func (o *odometer) key(i int64) key {
	rest, _ := o.syntax.sortKey(string(o.appendText(make([]byte, 0, len(o.template)+o.filler), i)))
	return key{rest: rest}
}

// reading returns the number at which the odometer shows its template.
func (o *odometer) reading() (reading int64) {
	for _, w := range o.wheels {
		reading = reading*int64(len(w.alphabet)) + int64(strings.IndexByte(w.alphabet, o.template[w.at]))
	}
	return reading
}

// confine keeps the variants strictly between two values, either of which may be nil, and returns their number.
func (o *odometer) confine(low, high *point) int64 {
	capacity := int64(math.Round(o.capacity()))
	if o.confined.capacity == capacity && o.confined.template == o.template {
		return o.confined.size
	}
	o.first = 0
	// firstPast finds the first variant above the bound, or with side 0 the first not below it.
	firstPast := func(bound *point, side int64) int64 {
		past := func(i int) bool { return int64(o.key(int64(i)).compare(bound.key)) >= side }
		switch {
		case o.filler == 0 && bound.text == o.template:
			return o.reading() + side
		case past(0):
			return 0
		case !past(int(capacity - 1)):
			return capacity
		}
		return int64(sort.Search(int(capacity), past))
	}
	from, to := int64(0), capacity
	if low != nil {
		from = firstPast(low, 1)
	}
	if high != nil {
		to = firstPast(high, 0)
	}
	o.first = from
	o.confined.size, o.confined.capacity, o.confined.template = max(0, min(to-from, maxSpace)), capacity, o.template
	return o.confined.size
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }
func isLower(c byte) bool { return c >= 'a' && c <= 'z' }
func isUpper(c byte) bool { return c >= 'A' && c <= 'Z' }

// minHexWord is the length from which a mix of digits and the letters a to f is taken for hexadecimal.
const minHexWord = 6

// appendWheels adds a wheel for each ASCII letter and digit of text[from:to], in an alphabet that keeps its kind.
// With allHex the letters a to f are hexadecimal wherever they stand.
func appendWheels(wheels []wheel, text string, from, to int, allHex bool) []wheel {
	for from < to {
		end := from
		for end < to && (isDigit(text[end]) || isLower(text[end]) || isUpper(text[end])) {
			end++
		}
		word, hex := text[from:end], ""
		if allHex || len(word) >= minHexWord && strings.ContainsAny(word, decimalDigits) {
			for _, alphabet := range [...]string{decimalDigits, lowerHex, upperHex} {
				if hex == "" && strings.Trim(word, alphabet) == "" {
					hex = alphabet
				}
			}
		}
		for at := from; at < end; at++ {
			switch c := text[at]; {
			case hex != "":
				wheels = append(wheels, wheel{at, hex})
			case isDigit(c):
				wheels = append(wheels, wheel{at, decimalDigits})
			case isLower(c):
				wheels = append(wheels, wheel{at, lowerLetters})
			default:
				wheels = append(wheels, wheel{at, upperLetters})
			}
		}
		from = end + 1
	}
	return wheels
}

// appendRandom appends n bytes of an alphabet of 16 or 32, which PostgreSQL's compression cannot shrink.
func appendRandom(dst []byte, n int, alphabet string, seed uint64) []byte {
	var random uint64
	seed = mix(seed)
	for i := range n {
		if i%12 == 0 {
			random = mix(seed + uint64(i))
		}
		dst = append(dst, alphabet[random&uint64(len(alphabet)-1)])
		random >>= 5
	}
	return dst
}
