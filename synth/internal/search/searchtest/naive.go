package searchtest

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// bound holds each source's current row.
type bound map[*view.Source]int

// Count counts by trying every combination of rows.
func (r Rows) Count(c *view.Constraint) float64 {
	rows, placed, keys := 0.0, 0.0, map[string]float64{}
	for _, term := range c.Terms {
		r.each(term.Block, term.Sources, bound{}, func(at bound) {
			weight := 1.0
			for _, factor := range r.values(term.Weights, at) {
				weight *= factor
			}
			if rows += weight; c.Measure != view.Rows {
				key := fmt.Sprint(r.values(term.Outputs, at))
				keys[key]++
				placed += truth(c.Places.First <= keys[key] && keys[key] <= c.Places.Last)
			}
		})
	}
	switch c.Measure {
	case view.Distinct:
		return float64(len(keys))
	case view.Duplicates:
		return rows - float64(len(keys))
	case view.Placed:
		return placed
	}
	return rows
}

func (r Rows) each(b *view.Block, sources []*view.Source, at bound, visit func(bound)) {
	if len(sources) == 0 {
		if !slices.ContainsFunc(b.Conds, func(cond *view.Expr) bool { return r.value(cond, at) != 1 }) {
			visit(at)
		}
		return
	}
	for at[sources[0]] = range len(r[sources[0].Table]) {
		r.each(b, sources[1:], at, visit)
	}
}

func (r Rows) values(exprs []*view.Expr, at bound) []float64 {
	values := make([]float64, len(exprs))
	for i, e := range exprs {
		values[i] = r.value(e, at)
	}
	return values
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func (r Rows) value(e *view.Expr, at bound) float64 {
	switch {
	case e.Op == view.Leaf:
		return r[e.Source.Table][at[e.Source]][e.Column]
	case e.Op == view.RowID:
		return float64(at[e.Source])
	case e.Op == view.Number:
		return e.Value
	case len(e.Parts) > 0:
		return r.subquery(e, at)
	}
	args := r.values(e.Args, at)
	switch e.Op {
	case view.IsNull:
		return truth(math.IsNaN(args[0]))
	case view.Case:
		return args[2-int(truth(args[0] == 1))]
	case view.Or:
		if slices.Contains(args, 1) {
			return 1
		}
	case view.Coalesce, view.Least, view.Greatest:
		return fold(e.Op, args)
	}
	if slices.ContainsFunc(args, math.IsNaN) {
		return math.NaN()
	}
	switch e.Op {
	case view.Or:
		return 0
	case view.Not:
		return 1 - args[0]
	case view.Equal:
		return truth(args[0] == args[1])
	case view.Less:
		return truth(args[0] < args[1])
	case view.LessEqual:
		return truth(args[0] <= args[1])
	case view.Add:
		return args[0] + args[1]
	case view.Subtract:
		return args[0] - args[1]
	case view.Multiply:
		return args[0] * args[1]
	}
	panic("no naive form of " + e.Op)
}

// fold combines the values that are not NULL.
func fold(op view.Op, values []float64) float64 {
	if values = slices.DeleteFunc(values, math.IsNaN); len(values) == 0 {
		return math.NaN()
	}
	sum := 0.0
	for _, value := range values {
		sum += value
	}
	switch op {
	case view.Least, view.Min:
		return slices.Min(values)
	case view.Greatest, view.Max:
		return slices.Max(values)
	case view.Sum:
		return sum
	case view.Avg:
		return sum / float64(len(values))
	}
	return values[0]
}

func (r Rows) subquery(e *view.Expr, at bound) float64 {
	var rows [][]float64
	part := e.Parts[0]
	r.each(part, part.Sources, at, func(at bound) { rows = append(rows, r.values(part.Outputs, at)) })
	switch e.Op {
	case view.Exists:
		return truth(len(rows) > 0)
	case view.Count:
		return float64(len(rows))
	case view.Different:
		keys := map[string]bool{}
		for _, row := range rows {
			keys[fmt.Sprint(row)] = true
		}
		return float64(len(keys))
	case view.Quantile:
		values := slices.DeleteFunc(slices.Concat(rows...), math.IsNaN)
		slices.Sort(values)
		for i, value := range values {
			if float64(i+1) >= r.value(e.Args[0], at)*float64(len(values)) {
				return value
			}
		}
		return math.NaN()
	case view.Misses:
		slices.SortFunc(rows, func(a, b []float64) int { return slices.Compare(a[1:], b[1:]) })
		return float64(slices.IndexFunc(append(rows, []float64{1}), func(row []float64) bool { return row[0] == 1 }))
	case view.Lookup:
		slices.SortStableFunc(rows, func(a, b []float64) int { return slices.Compare(a[1:], b[1:]) })
		return append(slices.Concat(rows...), math.NaN())[0]
	case view.Frame:
		slices.SortFunc(rows, slices.Compare)
		args := r.values(e.Args, at)
		own := slices.IndexFunc(rows, func(row []float64) bool { return slices.Compare(row[:len(args)-2], args[2:]) == 0 })
		var framed []float64
		for i, row := range rows {
			if places := float64(i - own); places >= args[0] && places <= args[1] {
				framed = append(framed, row[len(row)-1])
			}
		}
		return fold(view.Sum, framed)
	case view.Prefix:
		own := r.values(e.Args, at)
		before := slices.DeleteFunc(rows, func(row []float64) bool { return slices.CompareFunc(row, own, cmp.Compare) >= 0 })
		return truth(float64(len(before)) < e.Value)
	}
	return fold(e.Op, slices.Concat(rows...))
}

// Broken names a key or a CHECK of the problem that the rows break, or returns "".
func (p *Problem) Broken(rows Rows) string {
	ids, slots := map[float64]bool{}, map[[2]float64]bool{}
	for _, row := range rows[p.Parent] {
		ids[row["id"]] = true
	}
	for _, row := range rows[p.Child] {
		if slots[[2]float64{row["parent_id"], row["slot"]}] = true; !ids[row["parent_id"]] {
			return "the foreign key"
		} else if !(row["x"] <= row["y"]) {
			return "the CHECK"
		}
	}
	if len(ids) != parents || len(slots) != children {
		return "a unique key"
	}
	return ""
}
