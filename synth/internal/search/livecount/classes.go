package livecount

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// The classes that every dimension starts with. Others are split off the third.
const (
	NullClass = iota
	BannedClass
	firstClass
)

// Classes groups a dimension's codes by their weights in every factor.
type Classes struct {
	Dim *table.Dim
	// Of holds each code's class.
	Of table.Codes
	// weights holds, for each class, its weight in each distinct component.
	weights [][]float64
	parts   map[partKey]int
	// passes holds, for each class, the occurrences in which its weight is not zero.
	passes []uint64
	// inFactors holds the occurrences that some class fails.
	inFactors bitset
}

// partKey names a component, and says whether all weights above 1 are taken as 1.
type partKey struct {
	block     string
	existence bool
}

// Len returns the number of classes.
func (c *Classes) Len() int { return len(c.weights) }

// OfRow returns the class of a row's code.
func (c *Classes) OfRow(row int32) uint32 { return c.Of.Get(int32(c.Dim.Codes.Get(row))) }

func newClasses(dim *table.Dim) *Classes {
	c := &Classes{Dim: dim, Of: table.Codes{Large: make([]uint32, dim.Size())}, weights: make([][]float64, firstClass+1), parts: map[partKey]int{}}
	for code := uint32(1); int(code) < dim.Size(); code++ {
		if c.Of.Large[code] = firstClass; dim.Banned(code) {
			c.Of.Large[code] = BannedClass
		}
	}
	return c
}

// ruledOut marks the classes that fail a component's join without one of its tables. A plan counts each step of a join, so most codes need not be asked again.
func (c *Classes) ruledOut(part *view.Block) []bool {
	const manyCodes = 20_000
	out := make([]bool, c.Len())
	out[BannedClass] = true
	for i := 0; i < len(part.Sources) && c.Dim.Size() > manyCodes; i++ {
		smaller := &view.Block{Sources: without(part, part.Sources[i]).Sources}
		for _, cond := range part.Conds {
			if kept := restricted(cond, func(e *view.Expr) bool { return !e.Uses(part.Sources[i]) }); kept != nil {
				smaller.Conds = append(smaller.Conds, kept)
			}
		}
		for _, piece := range components(smaller) {
			for _, existence := range []bool{true, false} {
				number, known := c.parts[partKey{piece.Key(), existence}]
				for class := 0; known && class < c.Len(); class++ {
					out[class] = out[class] || c.weights[class][number] == 0
				}
			}
		}
	}
	return out
}

// split adds a component, and divides each class by the weights that its codes have in it. Those of the classes that are ruled out have none.
func (c *Classes) split(ruledOut []bool, weigh func(code uint32) float64) int {
	type variant struct {
		class  uint32
		weight float64
	}
	part, before := len(c.weights[0]), len(c.weights)
	variants := map[variant]uint32{}
	// Nearly all weights are 0 or 1, and a class's second weight is remembered without the map.
	second := make([]uint32, before)
	for code, class := range c.Of.Large {
		weight := 0.0
		if !ruledOut[class] {
			weight = weigh(uint32(code))
		}
		if len(c.weights[class]) == part {
			c.weights[class] = append(c.weights[class], weight)
		}
		if c.weights[class][part] == weight {
			continue
		}
		other := second[class]
		if other == 0 || c.weights[other][part] != weight {
			if other = variants[variant{class, weight}]; other == 0 {
				other = uint32(len(c.weights))
				c.weights = append(c.weights, append(slices.Clone(c.weights[class][:part]), weight))
				variants[variant{class, weight}], second[class] = other, other
			}
		}
		c.Of.Large[code] = other
	}
	for class, weights := range c.weights {
		if len(weights) == part {
			c.weights[class] = append(weights, 0)
		}
	}
	return part
}

// pack stores the classes in as few bytes as they need.
func (c *Classes) pack() {
	packed := table.NewCodes(c.Dim.Size(), c.Len())
	for code, class := range c.Of.Large {
		packed.Set(int32(code), class)
	}
	c.Of = packed
}

// addFactor weighs each code of the dimension by a component, using the table's spare row.
// It reports whether it could. Where that is too costly, the other factors may leave few enough rows to ask one by one.
func (s *State) addFactor(o *Occurrence, dim *table.Dim, source *view.Source, part *view.Block, existence bool) bool {
	classes := s.Classes(dim)
	if classes == nil {
		classes = newClasses(dim)
		s.classes = append(s.classes, classes)
	}
	key := partKey{part.Key(), existence && !part.UniqueBy(nil)}
	number, known := classes.parts[key]
	if !known {
		bound, row := scope{}.with(source)
		count := s.join(part, bound, goal{any: existence})
		if s.err != nil {
			return false
		}
		start, allowance := s.steps, s.allowance(part)+10*int64(dim.Size())
		paceAt := uint32(0)
		*row, s.limit = int32(s.changing.Rows), s.steps
		number = classes.split(classes.ruledOut(part), func(code uint32) float64 {
			if s.steps > s.limit {
				return 0
			}
			if dim.Codes.Set(*row, code); code >= paceAt {
				paceAt = code + 64
				s.limit = start + paced(allowance, int(paceAt), dim.Size())
			}
			switch weight := count(); {
			case !(weight > 0):
				return 0
			case existence:
				return 1
			default:
				return weight
			}
		})
		if s.steps > s.limit {
			return false
		}
		classes.parts[key] = number
	}
	f := o.Factor(dim)
	if f == nil {
		f = &Factor{Classes: classes}
		o.Factors = append(o.Factors, f)
	}
	f.parts = append(f.parts, number)
	return true
}

// settle works out the factor's weights once no class will split again. It reports whether all are 0 or 1.
func (f *Factor) settle() (unit bool) {
	unit = true
	f.Weights = make([]float64, f.Classes.Len())
	for class, weights := range f.Classes.weights {
		weight := 1.0
		for _, part := range f.parts {
			weight *= weights[part]
		}
		f.Weights[class], unit = weight, unit && (weight == 0 || weight == 1)
	}
	return unit
}
