package allocate

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

// maxVariables bounds one program. Counts that would make it larger are left to repair.
const maxVariables = 200_000

// grouping numbers things by their weight in each demand.
type grouping struct {
	weights [][]int64
	numbers map[string]uint32
	key     []byte
}

func (g *grouping) number(weights []int64) uint32 {
	g.key = g.key[:0]
	for _, weight := range weights {
		g.key = binary.AppendVarint(g.key, weight)
	}
	number, known := g.numbers[string(g.key)]
	if !known {
		if g.numbers == nil {
			g.numbers = map[string]uint32{}
		}
		number = uint32(len(g.weights))
		g.numbers[string(g.key)], g.weights = number, append(g.weights, slices.Clone(weights))
	}
	return number
}

// transport is the table of rows by class of row and kind of code.
type transport struct {
	dim     *table.Dim
	classes *livecount.Classes
	// kindOf merges the dimension's classes that no demand tells apart.
	kindOf []uint32
	kinds  grouping
	// classOf holds each row's class.
	classOf    []uint32
	rowClasses grouping
}

func (t *transport) cell(row int32) int {
	return int(t.classOf[row])*len(t.kinds.weights) + int(t.kindOf[t.classes.OfRow(row)])
}

// allocate moves as few of a placed dimension's codes as it takes to meet the counts it shares with earlier dimensions.
func (a *Allocator) allocate(ctx context.Context, dim *table.Dim) error {
	demands := a.demands(dim, func(other *table.Dim) bool { return other.Placed })
	var t *transport
	for t == nil {
		if !slices.ContainsFunc(demands, func(d demand) bool { return len(d.placed) > 0 }) {
			return nil
		}
		if t = newTransport(dim, a.State.Classes(dim), demands); t == nil {
			// Weighted factors make the most classes, and small counts are the cheapest to repair.
			slices.SortStableFunc(demands, func(x, y demand) int { return int(x.variety()-y.variety())*2 + min(max(int(y.low-x.low), -1), 1) })
			demands = demands[:len(demands)*3/4]
		}
	}
	current := make([]int64, len(t.rowClasses.weights)*len(t.kinds.weights))
	for row := range int32(dim.Table.Rows) {
		current[t.cell(row)]++
	}
	model := t.model(current, demands)
	if holds(model.Rules, current) {
		return nil
	}
	wanted, err := a.Solver.Solve(ctx, model)
	if err == nil {
		a.move(t, current, wanted)
	}
	return err
}

func (d demand) variety() int64 {
	largest := slices.Max(d.own.Weights)
	for _, f := range d.placed {
		largest = max(largest, slices.Max(f.Weights))
	}
	return int64(largest)
}

// newTransport returns nil if the table would have too many cells.
func newTransport(dim *table.Dim, classes *livecount.Classes, demands []demand) *transport {
	t := &transport{dim: dim, classes: classes, classOf: make([]uint32, dim.Table.Rows)}
	weights := make([]int64, len(demands)+1)
	for class := range classes.Len() {
		for i, d := range demands {
			weights[i] = int64(d.own.Weights[class])
		}
		weights[len(demands)] = int64(min(class, livecount.BannedClass+1))
		t.kindOf = append(t.kindOf, t.kinds.number(weights))
	}
	t.rowClasses.number(slices.Repeat([]int64{1}, len(demands)))
	var done []*livecount.Classes
	for _, d := range demands {
		for _, f := range d.placed {
			if !slices.Contains(done, f.Classes) && !t.splitRows(f.Classes, demands) {
				return nil
			}
			done = append(done, f.Classes)
		}
	}
	return t
}

// splitRows multiplies each row's weights by those of an earlier dimension.
func (t *transport) splitRows(earlier *livecount.Classes, demands []demand) bool {
	if len(t.rowClasses.weights)*earlier.Len() > 50*maxVariables {
		return false
	}
	var split grouping
	known := make([]uint32, len(t.rowClasses.weights)*earlier.Len())
	weights := make([]int64, len(demands))
	for row, old := range t.classOf {
		class := earlier.OfRow(int32(row))
		entry := &known[int(old)*earlier.Len()+int(class)]
		if *entry == 0 {
			copy(weights, t.rowClasses.weights[old])
			for i, d := range demands {
				for _, f := range d.placed {
					if f.Classes == earlier {
						weights[i] *= int64(f.Weights[class])
					}
				}
			}
			if *entry = split.number(weights) + 1; len(split.weights)*len(t.kinds.weights) > maxVariables {
				return false
			}
		}
		t.classOf[row] = *entry - 1
	}
	t.rowClasses = split
	return true
}

// model states the program. Its priors are the present cells, which are independent but for chance and physical order.
func (t *transport) model(current []int64, demands []demand) *solver.Model {
	kinds := len(t.kinds.weights)
	model := &solver.Model{Totals: make([]int64, len(t.rowClasses.weights)), Rules: make([]solver.Rule, len(demands)+kinds)}
	keep := model.Rules[len(demands):]
	for cell, rows := range current {
		model.Totals[cell/kinds] += rows
		keep[cell%kinds].Low += rows
	}
	for i, d := range demands {
		model.Rules[i] = solver.Rule{Low: d.low, High: d.high, Weight: d.weight}
	}
	for cell, rows := range current {
		class, kind := cell/kinds, cell%kinds
		independent := float64(model.Totals[class]) * float64(keep[kind].Low) / float64(t.dim.Table.Rows)
		variable := solver.Variable{Group: class, Prior: 0.95*float64(rows) + 0.05*independent, Max: solver.Unbounded}
		if keep[kind].Low == 0 {
			variable.Max = 0 // fusion has already brought in the codes that are needed
		}
		model.Variables = append(model.Variables, variable)
		keep[kind].High, keep[kind].Weight = keep[kind].Low, keepWeight(demands)
		keep[kind].Terms = append(keep[kind].Terms, solver.Term{Variable: cell, Factor: 1})
		for i := range demands {
			if factor := t.rowClasses.weights[class][i] * t.kinds.weights[kind][i]; factor > 0 {
				model.Rules[i].Terms = append(model.Rules[i].Terms, solver.Term{Variable: cell, Factor: factor})
			}
		}
	}
	return model
}

// move takes the codes from random rows of the cells that have too many, and hands them to the cells that have too few.
func (a *Allocator) move(t *transport, current, wanted []int64) {
	kinds := len(t.kinds.weights)
	freedRows, freedCodes := make([][]int32, len(t.rowClasses.weights)), make([][]uint32, kinds)
	// A few codes of each kind, for when the solution needs more of a kind than there were.
	const sampled = 1000
	samples, seen := make([][]uint32, kinds), make([]int, kinds)
	// Where like values lie together, rows move in streaks and in their order, so that they still do.
	unseen, streaks, run := slices.Clone(current), make([]int64, len(current)), max(t.dim.Order.Run, 1)
	for row := range int32(t.dim.Table.Rows) {
		cell, code := t.cell(row), t.dim.Codes.Get(row)
		class, kind := cell/kinds, cell%kinds
		if surplus := current[cell] - wanted[cell]; surplus > 0 && (streaks[cell] > 0 || a.Random.Int64N(unseen[cell]-surplus+(surplus+run-1)/run) < (surplus+run-1)/run) {
			streaks[cell] = cmp.Or(streaks[cell], run) - 1
			freedRows[class], freedCodes[kind] = append(freedRows[class], row), append(freedCodes[kind], code)
			current[cell]--
		}
		unseen[cell]--
		if seen[kind]++; seen[kind] <= sampled {
			samples[kind] = append(samples[kind], code)
		} else if seen[kind]%64 == 0 {
			samples[kind][a.Random.IntN(sampled)] = code
		}
	}
	for _, codes := range freedCodes {
		shuffle(a, codes, run)
	}
	var waiting []int32
	for class, rows := range freedRows {
		shuffle(a, rows, run)
		for kind := range kinds {
			for range wanted[class*kinds+kind] - current[class*kinds+kind] {
				switch last := len(freedCodes[kind]) - 1; {
				case last >= 0:
					t.dim.Codes.Set(rows[0], freedCodes[kind][last])
					freedCodes[kind] = freedCodes[kind][:last]
				case t.dim.Unique:
					waiting = append(waiting, rows[0])
				default:
					t.dim.Codes.Set(rows[0], samples[kind][a.Random.IntN(len(samples[kind]))])
				}
				rows = rows[1:]
			}
		}
	}
	left := slices.Concat(freedCodes...)
	for i, row := range waiting {
		t.dim.Codes.Set(row, left[i])
	}
}

// shuffle keeps so many neighbours together.
func shuffle[T any](a *Allocator, items []T, run int64) {
	a.Random.Shuffle(len(items)/int(run), func(i, j int) {
		for x, y, end := i*int(run), j*int(run), (i+1)*int(run); x < end; x, y = x+1, y+1 {
			items[x], items[y] = items[y], items[x]
		}
	})
}
