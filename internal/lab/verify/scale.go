package verify

import (
	"math"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// Scales holds the share of production's rows that each shrunken table has in a scaled copy.
type Scales map[catalog.Name]float64

// factor bounds what scaling does to a count. A scan shrinks with its table, so its bounds
// meet. A count of groups, or one that LIMIT cuts short, may shrink as much or not at all.
type factor struct{ low, high float64 }

var unscaled = factor{1, 1}

// expect returns the scaled count that is nearest to the one the copy got.
func (f factor) expect(production, got float64) float64 {
	if f == unscaled {
		return production
	}
	scale := func(by float64) float64 { return max(math.Round(production*by), min(production, 1)) }
	return min(max(got, scale(f.low)), scale(f.high))
}

// with combines two inputs. Keys are kept whole, so a join shrinks as its most shrunken side does.
func (f factor) with(other factor) factor {
	return factor{min(f.low, other.low), min(f.high, other.high)}
}

func (f factor) orUnscaled() factor { return factor{f.low, 1} }

// scaling holds the factors of an operator's total rows and of its loops.
type scaling struct{ rows, loops factor }

// of works out the scaling of each operator of a plan.
func (s Scales) of(root *plan.Node) func(*plan.Node) scaling {
	if s == nil {
		return func(*plan.Node) scaling { return scaling{unscaled, unscaled} }
	}
	w := scaleWalk{scales: s, nodes: map[*plan.Node]scaling{}, ctes: map[string]factor{}}
	w.visit(root, unscaled, false)
	return func(n *plan.Node) scaling { return w.nodes[n] }
}

type scaleWalk struct {
	scales Scales
	nodes  map[*plan.Node]scaling
	ctes   map[string]factor
}

// visit returns the factor of a node's rows, given that of its loops. cut is set below a LIMIT.
func (w *scaleWalk) visit(n *plan.Node, loops factor, cut bool) factor {
	cutBelow := n.Type == "Limit" || cut && !readsAll(n)
	own := w.table(n)
	var inputs []factor
	for _, child := range n.Children {
		switch {
		case child.Relationship == "InitPlan":
			w.ctes[child.SubplanName] = w.visit(child, loops, false)
		case child.Relationship == "SubPlan":
		case n.Type == "Nested Loop" && len(inputs) == 1:
			inputs = append(inputs, w.visit(child, inputs[0], cutBelow))
		case n.Type == "Materialize" || n.Type == "Memoize" || n.Type == "Hash":
			inputs = append(inputs, w.visit(child, loops.orUnscaled(), cutBelow))
		case isScan(n) && n.Relation != "": // a bitmap, whose index scans do not name their table
			child.Walk(func(below *plan.Node) { w.nodes[below] = scaling{own.with(loops), loops} })
		default:
			inputs = append(inputs, w.visit(child, loops, cutBelow))
		}
	}
	if cte, ok := w.ctes["CTE "+n.CTE]; ok {
		own = cte
	}
	rows := own.with(loops)
	for _, input := range inputs {
		rows = rows.with(input)
	}
	// Scaled loops over a scaled table find as much per loop by key, and less per loop by scanning.
	if loops.low < 1 && (own.low < 1 && n.IndexCond == "" && n.RecheckCond == "" || n.Type == "Materialize") {
		rows.low *= loops.low
	}
	if !proportional(n, inputs) || cut {
		rows = rows.orUnscaled()
	}
	for _, child := range n.Children {
		if child.Relationship == "SubPlan" {
			w.visit(child, rows.orUnscaled(), true)
		}
	}
	w.nodes[n] = scaling{rows, loops}
	return rows
}

func (w *scaleWalk) table(n *plan.Node) factor {
	if share, ok := w.scales[catalog.Name{Schema: n.Schema, Name: n.Relation}]; ok {
		return factor{share, share}
	}
	if n.Relation != "" && n.Schema == "" { // a plan that was not VERBOSE
		for name, share := range w.scales {
			if name.Name == n.Relation {
				return factor{share, share}
			}
		}
	}
	return unscaled
}

// readsAll reports whether a node reads all its input before it returns a row.
func readsAll(n *plan.Node) bool {
	return n.Type == "Sort" || n.Type == "Hash" || n.Type == "Aggregate" && n.Strategy != "Sorted"
}

// proportional reports whether a node's rows shrink in step with its most shrunken input.
func proportional(n *plan.Node, inputs []factor) bool {
	if isGroup(n) || n.Type == "Limit" {
		return false
	}
	if isJoin(n) && identityOf(n).joinType == "Inner" {
		return true
	}
	for _, input := range inputs {
		if input != inputs[0] {
			return false
		}
	}
	return true
}
