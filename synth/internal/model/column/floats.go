package column

import (
	"math"
	"strconv"
)

// floats is the family of floating-point columns whose values are not short decimals.
// They may span many orders of magnitude, so each bucket has a step of its own.
type floats struct {
	axis *decimalAxis // for the stored form
	bits int
}

func newFloats(a *decimalAxis) *floats {
	if a.form == float32Form {
		return &floats{a, 32}
	}
	return &floats{a, 64}
}

// floatKey orders floats by their bits, with NaN last and one zero.
func floatKey(value float64) key {
	if value < 0 {
		return key{position: -int64(math.Float64bits(-value))}
	}
	return key{position: int64(math.Float64bits(math.Abs(value)))}
}

func floatOf(p point) float64 {
	if p.key.position < 0 {
		return -math.Float64frombits(uint64(-p.key.position))
	}
	return math.Float64frombits(uint64(p.key.position))
}

func (f *floats) parse(text string) (point, bool) {
	value, err := strconv.ParseFloat(text, f.bits)
	return point{floatKey(value), text, f.axis.appendFloat(nil, value)}, err == nil
}

func (*floats) binary() bool            { return true }
func (*floats) defaults(int64) []string { return []string{"0", "1"} }

// finest returns a step that keeps values up to this size apart, whatever the rounding.
func (f *floats) finest(size float64) float64 {
	if f.bits == 32 {
		return max(size, 1e-30) / (1 << 22)
	}
	return max(size, 1e-290) / (1 << 48)
}

func (f *floats) finite(value float64) bool {
	return math.Abs(value) <= math.MaxFloat32 || f.bits == 64 && math.Abs(value) <= math.MaxFloat64
}

func (f *floats) between(bounds []point, d demand) []space {
	spaces := make([]space, len(bounds)-1)
	for i := range spaces {
		switch low, high := floatOf(bounds[i]), floatOf(bounds[i+1]); {
		case f.finite(low) && f.finite(high):
			step := f.finest(max(-low, high))
			spaces[i] = space{&floatSeries{f, low + step, step}, max(0, min(int64(high/step-low/step)-1, maxSpace))}
		case f.finite(low):
			spaces[i] = f.beyond(bounds[i], d.need, true)
		case f.finite(high):
			spaces[i] = f.beyond(bounds[i+1], d.need, false)
		}
	}
	return spaces
}

func (f *floats) beyond(edge point, n int64, above bool) space {
	value := floatOf(edge)
	if !f.finite(value) && above == (value < 0) {
		value = 0
	}
	step := 4 * f.finest(math.Abs(value))
	if value == 0 {
		step = 1e-6
	}
	// Further on, the step would be lost in rounding.
	n = min(n, int64(0.5/f.finest(1)))
	first := value + step
	if !above {
		first = value - float64(n)*step
	}
	if !f.finite(first) || !f.finite(first+float64(n)*step) {
		return space{}
	}
	return space{&floatSeries{f, first, step}, n}
}

// floatSeries is first, first+step, ...
type floatSeries struct {
	family      *floats
	first, step float64
}

func (s *floatSeries) at(i int64) float64 {
	value := math.FMA(float64(i), s.step, s.first)
	if s.family.bits == 32 {
		return float64(float32(value))
	}
	return value
}

func (s *floatSeries) key(i int64) key { return floatKey(s.at(i)) }

func (s *floatSeries) appendText(dst []byte, i int64) []byte {
	return strconv.AppendFloat(dst, s.at(i), 'g', -1, s.family.bits)
}

func (s *floatSeries) appendBinary(dst []byte, i int64) []byte {
	return s.family.axis.appendFloat(dst, s.at(i))
}
