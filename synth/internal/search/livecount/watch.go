package livecount

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// maxWatched bounds the comparisons that one look reports.
const maxWatched = 64

// Comparison is one that a count made, seen from a value of the changing table that had a part in it.
type Comparison struct {
	Op    view.Op
	Holds bool
	Row   int32
	Dim   *table.Dim
	// Values holds the value of each of the dimension's codes.
	Values []float64
	// Even is the value with which both sides would be equal, as far as can be told.
	Even float64
	// Rising is set if a greater value helps an inequality to hold.
	Rising bool
}

// lever is a value of the changing table on one side of a comparison.
type lever struct {
	dim    *table.Dim
	values []float64
	// row is nil within a subquery, which has been through many rows when the sides are compared.
	row  *int32
	side int
	// The side is the value itself, or moves against it, or grows in proportion to it.
	whole, opposed, scaled bool
}

func (c *compiler) levers(e *view.Expr, s scope, at lever) (found []lever) {
	if e.Op == view.Leaf || e.Op == view.Ordinal {
		if at.dim, at.row = c.field(e).Dim, s[e.Source]; e.Source.Table != c.changing.Def || at.dim == nil {
			return nil
		}
		at.values = c.values(e)
		return []lever{at}
	}
	at.whole = at.whole && slices.Contains([]view.Op{view.Coalesce, view.Min, view.Max, view.First, view.Lookup}, e.Op)
	at.scaled = at.scaled || e.Op == view.Multiply || e.Op == view.Divide
	switch e.Op {
	case view.Add, view.Subtract, view.Multiply, view.Divide, view.Floor, view.Least, view.Greatest, view.Coalesce:
		for i, arg := range e.Args {
			own := at
			own.opposed = at.opposed != (i == 1 && (e.Op == view.Subtract || e.Op == view.Divide))
			found = append(found, c.levers(arg, s, own)...)
		}
	case view.Sum, view.Min, view.Max, view.First, view.Lookup:
		for _, part := range e.Parts {
			if e.Correlated() {
				found = append(found, c.levers(part.Outputs[0], s, at)...)
			}
		}
	}
	return found
}

// comparison compiles one, which takes note of its sides while it is watched.
func (c *compiler) comparison(e *view.Expr, s scope) number {
	sides := []number{c.side(e.Args[0], e.Args[1], s), c.side(e.Args[1], e.Args[0], s)}
	compare := operate(e.Op, sides)
	levers := append(c.levers(e.Args[0], s, lever{whole: true}), c.levers(e.Args[1], s, lever{side: 1, whole: true})...)
	if len(levers) == 0 {
		return compare
	}
	for _, l := range levers {
		c.compared = append(c.compared, l.dim)
	}
	return func() float64 {
		result := compare()
		if c.watching && len(c.watched) < maxWatched {
			c.watching = false // the sides were seen just now
			c.note(e.Op, result == 1, [2]float64{sides[0](), sides[1]()}, levers)
			c.watching = true
		}
		return result
	}
}

// side compiles one side of a comparison. A count stops once it is past a constant on the other, so a rank need not walk its whole partition.
func (c *compiler) side(e, other *view.Expr, s scope) number {
	if other.Op != view.Const && other.Op != view.Number {
		return c.expr(e, s)
	}
	enough := max(c.expr(other, s)(), 0) + 1
	var bounded func(e *view.Expr) *view.Expr
	bounded = func(e *view.Expr) *view.Expr {
		copied := *e
		if e.Op == view.Count && enough > 0 {
			copied.Value = enough
		} else if e.Op == view.Add && e.Args[0].Op == view.Number && e.Args[0].Value >= 0 {
			copied.Args = []*view.Expr{e.Args[0], bounded(e.Args[1])}
		}
		return &copied
	}
	return c.expr(bounded(e), s)
}

func (c *compiler) note(op view.Op, holds bool, sides [2]float64, levers []lever) {
	for _, l := range levers {
		seen := Comparison{Op: op, Holds: holds, Row: c.watchedRow, Dim: l.dim, Values: l.values, Rising: l.opposed != (l.side == 1)}
		if l.row != nil {
			seen.Row = *l.row
		}
		switch own, other, value := sides[l.side], sides[1-l.side], l.values[l.dim.Codes.Get(seen.Row)]; {
		case l.whole:
			seen.Even = other
		case l.scaled && l.opposed:
			seen.Even = value * own / other
		case l.scaled:
			seen.Even = value * other / own
		case l.opposed:
			seen.Even = value - (other - own)
		default:
			seen.Even = value + (other - own)
		}
		c.watched = append(c.watched, seen)
	}
}

// Watch returns the comparisons that a row's part in a count would rest on after the changes, and that part. They last until the next call.
func (s *State) Watch(o *Occurrence, row int32, changes []Change) ([]Comparison, float64) {
	s.exchange(changes, true)
	s.watching, s.watchedRow, s.watched = true, row, s.watched[:0]
	value, _ := s.inspect(o, row, stepsPerCheapTrial)
	s.watching = false
	s.exchange(changes, true)
	return s.watched, value
}
