package column

import "slices"

// axis lays a type's values out on the integers. A value that falls between two
// positions takes the lower one, and the rest of its key tells it apart.
type axis interface {
	locate(text string) (key, bool)
	// encode returns the binary form of a value that locate accepts.
	encode(text string, k key) []byte
	appendText(dst []byte, position int64) []byte
	appendBinary(dst []byte, position int64) []byte
	// limits returns the range of positions at which values may be invented.
	limits() (low, high int64)
	// units lists the steps that people round to, largest first.
	units() []int64
	// usual returns a plausible range for n values.
	usual(n int64) (low, high int64)
}

// linear is the family of the types that have an axis.
type linear struct {
	axis axis
	// The values in the statistics are all origin plus a multiple of grid.
	origin, grid int64
	// spacing is the mean distance between the column's values.
	spacing int64
}

// minGridEvidence is how many values must share a divisor for it to be more than chance.
const minGridEvidence = 12

func newLinear(a axis, samples []string, distinct int64) *linear {
	f := &linear{axis: a, grid: 1, spacing: 1}
	low, high := a.limits()
	var positions []int64
	for _, text := range samples {
		if k, ok := a.locate(text); ok && k.position >= low && k.position <= high {
			positions = append(positions, k.position)
		}
	}
	if len(positions) == 0 {
		from, to := a.usual(distinct)
		positions = []int64{from, to}
	}
	slices.Sort(positions)
	positions = slices.Compact(positions)
	if len(positions) >= minGridEvidence {
		divisor := uint64(0)
		for _, position := range positions {
			divisor = gcd(divisor, uint64(position-positions[0]))
		}
		f.origin, f.grid = positions[0], int64(divisor)
	} else {
		for _, unit := range a.units() {
			if !slices.ContainsFunc(positions, func(p int64) bool { return p%unit != 0 }) {
				f.grid = unit
				break
			}
		}
	}
	span := uint64(positions[len(positions)-1] - positions[0])
	f.spacing = max(1, int64(span/uint64(max(distinct, 2))/uint64(f.grid))) * f.grid
	return f
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

func (f *linear) parse(text string) (point, bool) {
	k, ok := f.axis.locate(text)
	if !ok {
		return point{}, false
	}
	return point{k, text, f.axis.encode(text, k)}, true
}

func (*linear) binary() bool { return true }

func (f *linear) defaults(n int64) []string {
	low, high := f.axis.usual(n)
	return []string{string(f.axis.appendText(nil, low)), string(f.axis.appendText(nil, high))}
}

func (f *linear) between(bounds []point, d demand) []space {
	spaces := make([]space, len(bounds)-1)
	grids, open := []int64{f.grid}, d.need
	if d.effort > 0 {
		open *= int64(len(spaces))
		for _, unit := range append(f.axis.units(), 1) {
			if unit < f.grid && f.grid%unit == 0 {
				grids = append(grids, unit)
			}
		}
	}
	for _, grid := range grids {
		room := int64(0)
		for i := range spaces {
			spaces[i] = f.inside(bounds[i].key, bounds[i+1].key, grid, open)
			room += spaces[i].size
		}
		if room >= d.need*int64(len(spaces)) {
			break
		}
	}
	return spaces
}

// past returns how far a position is past the grid line at or below it.
func (f *linear) past(position, grid int64) int64 {
	return ((position%grid-f.origin%grid)%grid + grid) % grid
}

func (f *linear) inside(from, to key, grid, need int64) space {
	// Toward an infinite bound, values go on from the finite one.
	switch low, high := f.axis.limits(); {
	case from.position >= to.position:
		return space{}
	case to.position < low || from.position > high:
		return space{}
	case from.position < low:
		return f.beyond(point{key: to}, 2*need, false)
	case to.position > high:
		return f.beyond(point{key: from}, 2*need, true)
	}
	lead := grid - f.past(from.position, grid)
	span := uint64(to.position - from.position)
	if span <= uint64(lead) {
		return space{}
	}
	size := (span-uint64(lead)-1)/uint64(grid) + 1
	coarsen := size/uint64(maxSpace) + 1
	return space{&progression{f.axis, from.position + lead, grid * int64(coarsen)}, int64(size / coarsen)}
}

func (f *linear) beyond(edge point, n int64, above bool) space {
	for _, step := range []int64{f.spacing, f.grid} {
		if s := f.next(edge.key, n, step, above); s.size == n {
			return s
		}
	}
	return f.next(edge.key, n, 1, above)
}

// next returns up to n values beside edge, a step apart.
func (f *linear) next(edge key, n, step int64, above bool) space {
	low, high := f.axis.limits()
	switch start, end := f.axis.usual(n); {
	case edge.position < low && above:
		edge.position = start
	case edge.position > high && !above:
		edge.position = end
	case edge.position < low || edge.position > high:
		return space{}
	}
	past := f.past(edge.position, min(step, f.grid))
	if above {
		line := edge.position - past
		n = int64(min(uint64(n), uint64(high-line)/uint64(step)))
		return space{&progression{f.axis, line + step, step}, n}
	}
	line := edge.position
	if past > 0 {
		line += f.grid - past
	}
	n = int64(min(uint64(n), uint64(line-low)/uint64(step)))
	return space{&progression{f.axis, line - n*step, step}, n}
}

// head returns the values from 1 up to first, if there are at most n. A sample seldom holds a serial key's first values.
func (f *linear) head(first point, n int64) space {
	if d, ok := f.axis.(*decimalAxis); ok && d.scale == 0 && f.grid == 1 && first.key.position > 1 && first.key.position-1 <= n {
		return space{&progression{f.axis, 1, 1}, first.key.position - 1}
	}
	return space{}
}

// progression is the series first, first+step, ...
type progression struct {
	axis        axis
	first, step int64
}

func (p *progression) key(i int64) key { return key{position: p.first + i*p.step} }

func (p *progression) appendText(dst []byte, i int64) []byte {
	return p.axis.appendText(dst, p.first+i*p.step)
}

func (p *progression) appendBinary(dst []byte, i int64) []byte {
	return p.axis.appendBinary(dst, p.first+i*p.step)
}

// labelAxis holds booleans and enums.
type labelAxis struct {
	labels    []string
	positions map[string]int64
	boolean   bool
}

func newLabelAxis(labels []string, boolean bool) *labelAxis {
	a := &labelAxis{labels, make(map[string]int64, len(labels)), boolean}
	for i, label := range labels {
		a.positions[label] = int64(i)
	}
	return a
}

func (a *labelAxis) locate(text string) (key, bool) {
	position, ok := a.positions[text]
	return key{position: position}, ok
}

func (a *labelAxis) encode(_ string, k key) []byte { return a.appendBinary([]byte{}, k.position) }
func (a *labelAxis) limits() (low, high int64)     { return 0, int64(len(a.labels) - 1) }
func (a *labelAxis) usual(int64) (low, high int64) { return a.limits() }
func (*labelAxis) units() []int64                  { return nil }

func (a *labelAxis) appendText(dst []byte, position int64) []byte {
	return append(dst, a.labels[position]...)
}

func (a *labelAxis) appendBinary(dst []byte, position int64) []byte {
	if a.boolean {
		return append(dst, byte(position))
	}
	return a.appendText(dst, position)
}
