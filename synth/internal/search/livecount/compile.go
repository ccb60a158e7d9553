package livecount

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// number is compiled code. It reads the current row of each source through its scope.
type number func() float64

// scope holds the current row of each bound source.
type scope map[*view.Source]*int32

func (s scope) with(source *view.Source) (scope, *int32) {
	row, wider := new(int32), scope{}
	maps.Copy(wider, s)
	wider[source] = row
	return wider, row
}

// compiler turns views into closures over the tables' codes.
type compiler struct {
	ctx    context.Context
	oracle *column.Oracle
	tables map[*catalog.Table]*table.Table
	// changing is the table being fitted. All others are final.
	changing *table.Table

	indexes    map[indexID]*index
	byDim      map[*table.Dim][]*index // of the changing table
	memos      map[memoKey]*memo
	slots      map[[2]*float64]*[]int32 // by the values of a probe and of a key
	keyValues  map[*float64][]float64   // values with the stand-in for NULL
	results    map[string]*results[float64]
	lists      map[string]*byValue
	constants  map[string]float64
	snapshots  []*snapshot
	boundaries map[string]*boundary
	answers    map[*column.Function]map[uint64]float64
	// inPass is set during a pass over all rows, and ofPass lists the memos that end with it.
	inPass bool
	ofPass []*memo
	// inTrial is set while a change is measured, and lost if the server could not be asked.
	inTrial bool
	lost    error
	// compared lists the dimensions whose values are compared. While watching, watched gathers the comparisons made for watchedRow.
	compared   []*table.Dim
	watching   bool
	watchedRow int32
	watched    []Comparison
	// totals holds those of the group whose Having is being tested.
	totals []float64
	// version counts the changes that were kept.
	version int64
	// epoch changes whenever a row does, which voids what subqueries remember.
	epoch uint64
	// steps counts the rows visited. Loops give up beyond limit.
	steps, limit int64
	patience     int64
	// heldSteps counts those of the values that are held, which no one row is charged for.
	heldSteps int64
	// err is the first failure since it was last cleared.
	err error
}

func (c *compiler) fail(err error) number {
	if c.err == nil {
		c.err = err
	}
	return constant(math.NaN())
}

func constant(value float64) number { return func() float64 { return value } }

func truth(ok bool) float64 {
	if ok {
		return 1
	}
	return 0
}

func (c *compiler) field(e *view.Expr) table.Field { return c.tables[e.Source.Table].Fields[e.Column] }

// values returns a leaf's value for each code, or nil after a failure.
func (c *compiler) values(e *view.Expr) []float64 {
	field := c.field(e)
	if field.Dim == nil {
		c.fail(fmt.Errorf("the generated column %s is not modelled", e.Column))
		return nil
	}
	values, err := field.Values(c.ctx, c.oracle, e.SQL)
	if err != nil {
		c.fail(fmt.Errorf("evaluating a condition on %s: %w", e.Column, err))
	}
	if err != nil || e.Value != view.NullStandIn {
		return values
	}
	if c.keyValues[&values[0]] == nil {
		keys := slices.Clone(values)
		for code, value := range keys {
			if math.IsNaN(value) {
				keys[code] = view.NullStandIn
			}
		}
		c.keyValues[&values[0]] = keys
	}
	return c.keyValues[&values[0]]
}

func (c *compiler) leaf(e *view.Expr, s scope) number {
	values, row := c.values(e), s[e.Source]
	if values == nil {
		return constant(math.NaN())
	}
	switch codes := c.field(e).Dim.Codes; {
	case codes.Small != nil:
		small := codes.Small
		return func() float64 { return values[small[*row]] }
	case codes.Medium != nil:
		medium := codes.Medium
		return func() float64 { return values[medium[*row]] }
	default:
		large := codes.Large
		return func() float64 { return values[large[*row]] }
	}
}

func (c *compiler) exprs(exprs []*view.Expr, s scope) []number {
	compiled := make([]number, len(exprs))
	for i, e := range exprs {
		compiled[i] = c.expr(e, s)
	}
	return compiled
}

func (c *compiler) expr(e *view.Expr, s scope) number {
	switch e.Op {
	case view.Leaf, view.Ordinal:
		return c.leaf(e, s)
	case view.RowID:
		row := s[e.Source]
		return func() float64 { return float64(*row) }
	case view.Number:
		return constant(e.Value)
	case view.Total:
		i := int(e.Value)
		return func() float64 { return c.totals[i] }
	case view.Const:
		value, known := c.constants[e.SQL]
		if !known {
			var err error
			if value, err = c.oracle.Constant(c.ctx, e.SQL); err != nil {
				return c.fail(fmt.Errorf("evaluating a constant: %w", err))
			}
			c.constants[e.SQL] = value
		}
		return constant(value)
	case view.Exists, view.Count, view.Sum, view.Avg, view.Deviation, view.Min, view.Max, view.Different, view.Quantile, view.First, view.Lookup, view.Misses:
		return c.subquery(e, s)
	case view.Equal, view.Less, view.LessEqual:
		return c.comparison(e, s)
	case view.Call:
		return c.call(e, s)
	case view.Frame:
		return c.frame(e, s)
	case view.Prefix:
		return c.prefix(e, s)
	}
	return operate(e.Op, c.exprs(e.Args, s))
}

// operate applies an operator with SQL's treatment of NULL.
func operate(op view.Op, args []number) number {
	x, y := args[0], args[len(args)-1]
	switch op {
	case view.And, view.Or:
		return connective(args, truth(op == view.Or))
	case view.Not:
		return func() float64 { return 1 - x() }
	case view.IsNull:
		return func() float64 { return truth(math.IsNaN(x())) }
	case view.Equal:
		return func() float64 { a, b := x(), y(); return compared(a, b, a == b) }
	case view.Less:
		return func() float64 { a, b := x(), y(); return compared(a, b, a < b) }
	case view.LessEqual:
		return func() float64 { a, b := x(), y(); return compared(a, b, a <= b) }
	case view.Add:
		return func() float64 { return x() + y() }
	case view.Subtract:
		return func() float64 { return x() - y() }
	case view.Multiply:
		return func() float64 { return x() * y() }
	case view.Divide:
		return func() float64 { return x() / y() }
	case view.Floor:
		return func() float64 { return math.Floor(x()) }
	case view.Root:
		return func() float64 { return math.Sqrt(x()) }
	case view.Case:
		return func() float64 {
			for i := 0; i+1 < len(args); i += 2 {
				if args[i]() == 1 {
					return args[i+1]()
				}
			}
			return y()
		}
	}
	return func() float64 {
		best := math.NaN()
		for _, arg := range args {
			if best = prefer(op, best, arg()); op == view.Coalesce && !math.IsNaN(best) {
				break
			}
		}
		return best
	}
}

// prefer returns the lesser or the greater of two values, as op asks, and ignores NULL.
func prefer(op view.Op, best, next float64) float64 {
	if math.IsNaN(best) || (op == view.Least || op == view.Min) && next < best || (op == view.Greatest || op == view.Max) && next > best {
		return next
	}
	return best
}

func compared(a, b float64, holds bool) float64 {
	if holds {
		return 1
	}
	if math.IsNaN(a) || math.IsNaN(b) {
		return math.NaN()
	}
	return 0
}

// connective is AND when false decides, and OR when true does.
func connective(args []number, deciding float64) number {
	return func() float64 {
		result := 1 - deciding
		for _, arg := range args {
			if value := arg(); value == deciding {
				return deciding
			} else if math.IsNaN(value) {
				result = value
			}
		}
		return result
	}
}

// reads reports whether the block reads the changing table.
func (c *compiler) reads(b *view.Block) bool { return slices.Contains(b.Tables(), c.changing.Def) }

// hashOf mixes values into one key. Different values collide once in 2^64.
func hashOf(values []number) (hash uint64) {
	for _, value := range values {
		hash = mixed(hash, value())
	}
	return hash
}

func mixed(hash uint64, value float64) uint64 {
	if math.IsNaN(value) {
		value = math.MaxFloat64
	}
	return table.Mix(hash + math.Float64bits(value+0) + 1) // adding 0 turns -0 into 0
}
