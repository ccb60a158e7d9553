package searchtest

import (
	"math/rand/v2"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// LinearViews is how many of the first Views are sums over the child's rows of a factor for each column.
const LinearViews = 3

// Views returns one view of each shape, with constants chosen at random.
func (p *Problem) Views(random *rand.Rand) []*view.Constraint {
	parent, child, other := &view.Source{Table: p.Parent, Alias: "p"}, &view.Source{Table: p.Child, Alias: "c"}, &view.Source{Table: p.Child, Alias: "o"}
	type exprs = []*view.Expr
	col, apply := view.Column, view.Apply
	constant := func() *view.Expr { return view.Num(float64(2 + random.IntN(6))) }
	below := func(s *view.Source, name string) *view.Expr { return apply(view.Less, col(s, name), constant()) }
	from := func(s *view.Source, conds ...*view.Expr) *view.Block {
		return &view.Block{Sources: []*view.Source{s}, Conds: conds}
	}
	join := func(x, y *view.Source, conds ...*view.Expr) *view.Block {
		return &view.Block{Sources: []*view.Source{x, y}, Conds: conds}
	}
	giving := func(b *view.Block, outputs ...*view.Expr) *view.Block { b.Outputs = outputs; return b }
	over := func(op view.Op, b *view.Block) *view.Expr { return &view.Expr{Op: op, Parts: []*view.Block{b}} }
	owned := apply(view.Equal, col(child, "parent_id"), col(parent, "id"))
	sibling := apply(view.Equal, col(child, "parent_id"), col(other, "parent_id"))
	weighted := from(parent, below(parent, "b"))
	weighted.Weights = exprs{over(view.Count, from(child, owned, below(child, "z")))}
	first := over(view.Prefix, giving(from(other), col(other, "y"), view.Row(other)))
	first.Args, first.Value = exprs{col(child, "y"), view.Row(child)}, 60
	firstOfEach := over(view.Prefix, giving(from(other, sibling, below(other, "x")), col(other, "y"), view.Row(other)))
	firstOfEach.Args, firstOfEach.Value = first.Args, 2
	earlier := over(view.Frame, giving(from(other, sibling), col(other, "y"), view.Row(other), col(other, "z")))
	earlier.Args = append(exprs{view.Num(-float64(1 + random.IntN(3))), view.Num(-1)}, first.Args...)
	median := over(view.Quantile, giving(from(child, owned), col(child, "z")))
	median.Args = exprs{view.Num(0.5)}

	var all []*view.Constraint
	add := func(measure view.Measure, blocks ...*view.Block) {
		for _, block := range blocks {
			all = append(all, &view.Constraint{Measure: measure, Kind: "rows", Terms: []view.Term{{Block: block, Share: 1}}})
		}
	}
	add(view.Rows,
		from(child, below(child, "z")),
		from(child, below(child, "y"), below(child, "z")),
		join(parent, child, owned, below(parent, "a"), below(child, "x")),
		from(child, apply(view.Or, below(child, "x"), apply(view.IsNull, col(child, "z")))),
		from(child, apply(view.LessEqual, apply(view.Add, col(child, "x"), col(child, "z")), apply(view.Multiply, col(child, "y"), view.Num(2)))),
		from(child, apply(view.Less, apply(view.Case, below(child, "x"), col(child, "y"), apply(view.Coalesce, col(child, "z"), constant())), constant())),
		from(child, apply(view.Less, apply(view.Subtract, apply(view.Greatest, col(child, "y"), col(child, "z")), apply(view.Least, col(child, "x"), col(child, "z"))), constant())),
		join(parent, child, owned, apply(view.Less, col(child, "z"), col(parent, "b"))),
		join(parent, child, apply(view.Equal, col(child, "x"), col(parent, "a")), apply(view.Equal, col(child, "z"), col(parent, "b"))),
		join(child, other, sibling, below(child, "x"), below(other, "z")),
		from(parent, over(view.Exists, from(child, owned, below(child, "y")))),
		from(parent, apply(view.Not, over(view.Exists, from(child, owned, below(child, "z"))))),
		from(parent, apply(view.Less, constant(), over(view.Count, from(child, owned)))),
		from(parent, apply(view.Less, view.Num(20), over(view.Sum, giving(from(child, owned), col(child, "z"))))),
		from(parent, apply(view.Less, over(view.Min, giving(from(child, owned), col(child, "y"))), constant())),
		from(child, apply(view.Equal, col(child, "z"), over(view.Max, giving(from(other, sibling), col(other, "z"))))),
		from(child, apply(view.Less, col(child, "z"), over(view.Avg, giving(from(other), col(other, "y"))))),
		from(child, first, below(child, "z")),
		from(child, apply(view.Less, over(view.Lookup, giving(from(parent, owned), col(parent, "b"))), col(child, "y"))),
		from(parent, apply(view.Less, over(view.Lookup, giving(from(child, owned), col(child, "y"), col(child, "slot"), view.Row(child))), constant())),
		from(parent, apply(view.Less, view.Num(0), over(view.Misses, giving(from(child, owned), below(child, "y"), col(child, "slot"), view.Row(child))))),
		weighted,
		from(child, firstOfEach, below(child, "z")),
		from(child, apply(view.Less, col(child, "x"), earlier)),
		from(parent, apply(view.Less, median, constant())),
		from(parent, apply(view.Less, view.Num(3), over(view.Different, giving(from(child, owned), col(child, "x"))))),
	)
	add(view.Distinct,
		giving(from(child, below(child, "y")), col(child, "x"), col(child, "z")),
		giving(join(parent, child, owned, below(child, "z")), col(parent, "b"), col(child, "y")),
	)
	add(view.Duplicates, giving(from(child, below(child, "z")), col(child, "parent_id"), col(child, "x")))
	add(view.Placed, giving(from(child, below(child, "y")), col(child, "parent_id")))
	all[len(all)-1].Places = view.Places{First: float64(1 + random.IntN(2)), Last: 3}
	return all
}
