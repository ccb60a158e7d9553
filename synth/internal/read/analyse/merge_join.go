package analyse

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// nearlyAll is the share of an index from which a scan is taken to have reached its end, since sizes are sampled.
const nearlyAll = 0.98

// indexWalk is a side of a merge join that reads an index from its start.
type indexWalk struct {
	scan *plan.Node
	key  *catalog.Column
	// read is the rows of one walk, and reach those that it could have read: the join ends at the first NULL.
	read, reach float64
	endsAtNull  bool
	// pastNulls is set if a filter hid the NULLs from the join, so that the scan read on through them.
	pastNulls bool
}

// walksOf returns a side's walk, or those of its partitions. It returns nil if any is something else.
func (a *analyser) walksOf(join *plan.Node, side int) (walks []*indexWalk) {
	for _, scan := range orderedInputs(inputs(join)[side]) {
		walk := a.walkOf(join, side, scan)
		if walk == nil {
			return nil
		}
		walks = append(walks, walk)
	}
	return walks
}

func (a *analyser) walkOf(join *plan.Node, side int, scan *plan.Node) *indexWalk {
	if scan == nil || scan.IndexCond != "" || scan.Loops == 0 {
		return nil
	}
	table, err := a.schema.scanned(scan)
	if err != nil || table.Index(scan.Index) == nil || table.Index(scan.Index).Predicate != "" {
		return nil
	}
	first := table.Index(scan.Index).Keys[0]
	w := &indexWalk{scan: scan, key: table.Column(first.Column), read: rowsRead(scan), reach: estimatedRows(table)}
	if !sharesRows(scan) {
		w.read /= scan.Loops
	}
	if w.key != nil && w.key.Stats != nil && w.key.Stats.NullShare > 0 && !keepsAll(join, side) && !first.Descending && scan.Direction != "Backward" {
		present := w.reach * (1 - float64(w.key.Stats.NullShare))
		if w.pastNulls = scan.Filter != "" && w.read-present > min((1-nearlyAll)*w.reach, (w.reach-present)/2); !w.pastNulls {
			w.reach, w.endsAtNull = present, true
		}
	}
	return w
}

// keepsAll reports whether a join returns a side's rows even without a match, and so reads it to its end.
func keepsAll(join *plan.Node, side int) bool {
	return slices.Contains([][]string{{"Left", "Anti", "Full"}, {"Right", "Right Anti", "Full"}}[side], join.JoinType)
}

func stoppedShort(walks []*indexWalk) bool {
	read, reach := 0.0, 0.0
	for _, w := range walks {
		read, reach = read+w.read, reach+w.reach
	}
	return read < nearlyAll*reach
}

// rereads reports whether a join goes back over inner rows, as it does for outer rows with equal keys.
func (a *analyser) rereads(join *plan.Node) bool {
	outer, inner := inputs(join)[0], inputs(join)[1]
	if join.InnerUnique && join.JoinFilter+join.Filter == "" || inner.Type == "Materialize" || inner.Type == "Sort" || (join.JoinType == "Semi" || join.JoinType == "Anti") && join.JoinFilter == "" {
		return false
	}
	if table, err := a.schema.scanned(outer); err == nil && table.Index(outer.Index) != nil && table.Index(outer.Index).Unique && len(table.Index(outer.Index).Keys) == 1 {
		return false // the index may be partial
	}
	return !a.uniqueSide(join, 0)
}

// visitMerge models a merge join, which stops one side when the other ends.
func (a *analyser) visitMerge(n *plan.Node, s scope) {
	sides := inputs(n)
	walks := [][]*indexWalk{a.walksOf(n, 0), a.walksOf(n, 1)}
	for i, side := range sides {
		own, walk, input := s, walks[i], orderedInput(side)
		switch {
		case i == 1 && a.rereads(n): // rows that were read again count again
			a.skip("rows", label(side), "a merge join reads some of its rows again, so only the share that passes its filter is fitted")
			for _, scan := range orderedInputs(side) {
				a.countShare(scan, s)
				a.countPages(scan, scope{stopped: true})
			}
			continue
		case input != nil && a.prefixes[input] > 0, keepsAll(n, i):
		case i == 1 && a.prefixes[orderedInput(sides[0])] > 0:
			own.stopped = true
		case walk == nil:
			own.stopped = own.stopped || !stoppedShort(walks[1-i]) && (input == nil || input.IndexCond != "")
		case !stoppedShort(walk):
			a.visitWhole(n, i, walk, own)
			continue
		case !s.stopped && a.cut(input):
			a.visit(side, own)
			a.endsAt(n, input, sides[1-i], s)
			delete(a.prefixes, input)
			continue
		default:
			own.stopped = true
		}
		a.visit(side, own)
	}
}

// visitWhole counts a side that was read to about its end. That takes a late key on the other side.
func (a *analyser) visitWhole(join *plan.Node, side int, walks []*indexWalk, s scope) {
	for _, walk := range walks {
		s.unread = max(s.unread, min(walk.reach/max(walk.read, 1)-1, 2*(1-nearlyAll)))
		if walk.endsAtNull {
			a.present[walk.scan], s.overread = walk.key.Name, true
			defer delete(a.present, walk.scan)
		}
	}
	walk := walks[len(walks)-1]
	a.visit(inputs(join)[side], s)
	if walk.pastNulls {
		a.emit(inputs(join)[side], s, measurement{kind: "position", perView: true, quiet: true, change: func(b branch) (branch, error) {
			keys, err := a.hashedOrMerged(join, side, b)
			if err != nil {
				return b, err
			}
			return b.where(view.Apply(view.Not, view.NotNull(keys[0]))), nil
		}})
	}
	other := inputs(join)[1-side]
	keys := a.outputOrder(other)
	if walk.key == nil || len(keys) == 0 || s.stopped {
		return
	}
	bounds := walk.key.Stats.Slot(catalog.Histogram).Values
	text, order := splitDirection(keys[0])
	if len(bounds) < 20 || order.descending {
		return
	}
	late := bounds[len(bounds)-1-len(bounds)/40]
	a.emit(other, s, measurement{kind: "position", low: 1, high: math.Inf(1), perView: true, quiet: true, change: func(b branch) (branch, error) {
		key, err := a.value(text, b)
		if err != nil || !key.Plain() {
			return b, errUnknownName
		}
		return b.where(&view.Expr{Op: view.Leaf, Source: key.Source, Column: key.Column, SQL: column.Variable + " >= " + catalog.Literal(late)}), nil
	}})
}

// endsAt asks that the other side's keys end where the stopped side's reading did.
func (a *analyser) endsAt(join, stopped, other *plan.Node, s scope) {
	ended := orderedInput(other)
	if ended == nil || len(a.sortKeys(ended)) == 0 {
		return
	}
	a.keepsLastKey(ended, other, s)
	read := a.prefixes[stopped]
	for _, bound := range []struct{ count, low, high float64 }{{read, 0, 0}, {math.Floor(read * 0.99), 1, math.Inf(1)}} {
		beyond := func(b branch) (branch, error) {
			own, err := a.describeUncut(stopped, branch{})
			if err != nil {
				return b, err
			}
			first, err := a.amongFirst(stopped, own[0], bound.count)
			if err != nil {
				return b, err
			}
			keys, err := a.position(a.sortKeys(ended)[:1], b)
			if err != nil {
				return b, err
			}
			first.Args = keys[:1]
			// A NULL ends the other side too.
			return b.where(view.Apply(view.Not, first), view.Apply(view.Less, keys[0], view.Num(math.Inf(1)))), a.requireNumbers(first.Args[0])
		}
		if join.JoinType == "Inner" || join.JoinType == "Semi" || other == inputs(join)[0] || keepsAll(join, 1) {
			a.emit(other, s, measurement{kind: "position", low: bound.low, high: bound.high, perView: true, weak: bound.high > 0, change: beyond})
		}
	}
}

// sampledRows is how many rows ANALYZE reads by default.
const sampledRows = 30_000

// keepsLastKey allows no key past the histogram of a table that was sampled whole. Unlike a prefix, slices can count that.
func (a *analyser) keepsLastKey(scan, side *plan.Node, s scope) {
	text, order := splitDirection(a.sortKeys(scan)[0])
	a.emit(side, s, measurement{kind: "position", perView: true, weak: true, quiet: true, change: func(b branch) (branch, error) {
		key, err := a.value(text, b)
		if err != nil || !key.Plain() || order.descending || estimatedRows(key.Source.Table) > sampledRows {
			return b, errUnknownName
		}
		stats := key.Source.Table.Column(key.Column).Stats
		bounds := stats.Slot(catalog.Histogram).Values
		if len(bounds) == 0 || len(stats.Slot(catalog.CommonValues).Values) > 0 {
			return b, errUnknownName
		}
		return b.where(&view.Expr{Op: view.Leaf, Source: key.Source, Column: key.Column, SQL: column.Variable + " > " + catalog.Literal(bounds[len(bounds)-1])}), nil
	}})
}

// countShare takes the rows that a scan read as a sample of its table, where it is not known which they were.
func (a *analyser) countShare(n *plan.Node, s scope) {
	if n == nil {
		return
	}
	table, err := a.schema.scanned(n)
	read := n.Rows.Mean + n.RemovedByFilter
	if err != nil || n.Filter == "" || n.IndexCond+n.RecheckCond != "" || read < fewRows || a.correlated(n) {
		return
	}
	size, lesser := estimatedRows(table), min(n.Rows.Mean, n.RemovedByFilter)
	kept, noise := size*n.Rows.Mean/read, size/read*(0.05*lesser+math.Sqrt(lesser))
	m := total(n)
	m.low, m.high, m.perView, m.weak, m.quiet = math.Floor(max(kept-noise, 0)), math.Ceil(kept+noise), true, true, true
	if n.RemovedByFilter == 0 {
		m.high = math.Inf(1)
	}
	a.emit(n, scope{repeats: 1, processes: s.processes}, m)
}
