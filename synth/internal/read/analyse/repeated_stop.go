package analyse

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// stop says that each run of an operator ended with so many rows, as under EXISTS or a LIMIT in a subquery.
type stop struct {
	operator *plan.Node
	rows     float64
	// loops holds the ordered inputs whose rows make a place in the run, from the outermost to the one that is stopped.
	loops []*plan.Node
}

// nestedInputs returns the ordered inputs that an operator reads within each other, or nil if the order of its rows is not known.
func nestedInputs(n *plan.Node) []*plan.Node {
	switch {
	case n == nil || n.Type == "Merge Join" || isGrouping(n):
		return nil
	case fixesOrder(n):
		return []*plan.Node{n}
	case !isJoin(n) || n.InnerUnique || n.JoinType == "Semi" || n.JoinType == "Anti":
		return nestedInputs(orderFrom(n))
	}
	outer, inner := nestedInputs(inputs(n)[0]), nestedInputs(inputs(n)[1])
	if outer == nil || inner == nil || n.Type != "Nested Loop" || n.JoinType != "Inner" {
		return nil
	}
	return append(outer, inner...)
}

// stopEach records such a stop. It reports whether that can be modelled, and tells more than the operator's own rows do.
func (a *analyser) stopEach(n *plan.Node, rows float64, s scope) bool {
	loops := nestedInputs(n)
	if loops == nil || n.Loops <= 1 || sharesRows(n) || loops[0] == n && n.Filter == "" {
		return false
	}
	for i, input := range loops {
		a.stops[input] = &stop{operator: n, rows: rows, loops: loops[:i+1]}
	}
	_, _, err := a.rowsOf(n, s)
	if err != nil {
		a.unstop(n)
	}
	return err == nil
}

// visitRuns counts an operator of which each run ended with so many rows. It reports whether it could.
func (a *analyser) visitRuns(n *plan.Node, rows float64, s scope) bool {
	stopped := n
	switch {
	case n.Type == "Incremental Sort": // it reads on to the first row of the next group
		stopped = inputs(n)[0]
		rows = max(rows+1, math.Round(stopped.Rows.Mean))
	case n.Type == "Merge Append" && rows == 1 && n.Loops > 1: // each member offers its first row
		for _, member := range inputs(n) {
			if !a.visitRuns(member, 1, s) {
				a.visitStopped(member, s)
			}
		}
		return true
	case rows > 1 && n.Loops > 1 && triedInTurn(n, s):
		a.visitInTurn(n, rows, s, func(member *plan.Node, s scope) {
			// How many rows a later member owes differs from run to run.
			if member != inputs(n)[0] || !a.visitRuns(member, rows, s) {
				a.visitStopped(member, s)
			}
		})
		return true
	}
	if !a.stopEach(stopped, rows, s) {
		return false
	}
	a.visit(n, s)
	return true
}

// triedInTurn reports whether an operator is an Append that searched a few members, none of them pruned, for each of some known rows.
func triedInTurn(n *plan.Node, s scope) bool {
	members := inputs(n)
	return n.Type == "Append" && s.driver != nil && s.repeats == 1 && s.cacheKeys == nil &&
		len(members) > 0 && len(members) <= maxGroupedBranches && members[0].Loops == n.Loops &&
		slices.IsSortedFunc(members, func(x, y *plan.Node) int { return cmp.Compare(y.Loops, x.Loops) })
}

// visitInTurn runs each member of an Append for the rows that found fewer than they wanted in those before it.
func (a *analyser) visitInTurn(n *plan.Node, wanted float64, s scope, visit func(*plan.Node, scope)) {
	members, all := inputs(n), s.driver
	for i, member := range members {
		if visit(member, s); i+1 == len(members) || member.Loops == 0 {
			return
		}
		restore := a.unstop(members[0])
		// After a failure the driver is nil, so the later members' counts are listed as not modelled.
		s.driver, _ = expand(all, func(b branch) ([]branch, error) {
			var found []branch
			for _, earlier := range members[:i+1] {
				rows, err := a.describe(earlier, b.nested())
				if err != nil {
					return nil, err
				}
				if found = append(found, rows...); wanted == 1 {
					b = b.where(view.Apply(view.Not, exists(rows)))
				}
			}
			if wanted > 1 {
				b = b.where(view.Apply(view.Less, &view.Expr{Op: view.Count, Parts: blocks(found)}, view.Num(wanted)))
			}
			return []branch{b}, nil
		})
		restore()
		a.record(n, s.driver, measurement{low: members[i+1].Loops, high: members[i+1].Loops, perView: true})
	}
}

// unstop lets an operator be described to its end, and returns what stops it again.
func (a *analyser) unstop(n *plan.Node) (restore func()) {
	stops, prefixes := map[*plan.Node]*stop{}, map[*plan.Node]float64{}
	members := []*plan.Node{n}
	if union := appendBelow(n); union != nil {
		members = inputs(union)
	}
	for _, member := range members {
		for _, input := range nestedInputs(member) {
			stops[input], a.stops[input] = a.stops[input], nil
		}
		for _, input := range append(incrementalSorts(member), orderedInput(member)) {
			if read, cut := a.prefixes[input]; cut {
				prefixes[input] = read
				delete(a.prefixes, input)
			}
		}
	}
	return func() {
		maps.Copy(a.stops, stops)
		maps.Copy(a.prefixes, prefixes)
	}
}

// readBefore keeps an input's rows that come no later than the one with which a run ended.
func (a *analyser) readBefore(s *stop, rows []branch) ([]branch, error) {
	defer a.unstop(s.operator)()
	return expand(rows, func(b branch) ([]branch, error) {
		all, err := a.describe(s.operator, b.nested()) // its aliases hide the row's own
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(all, func(row branch) bool { return len(row.weights) > 0 }) {
			return nil, errNoOrder
		}
		early, err := among(all, b, s.rows, func(row branch) (place []*view.Expr, err error) {
			for _, input := range s.loops {
				row.sources = sourcesOf(input, row)
				position, err := a.position(a.sortKeys(input), row)
				if err != nil {
					return nil, err
				}
				place = append(place, position...)
			}
			return place, nil
		})
		return []branch{b.where(early)}, err
	})
}

// sourcesOf returns the sources by which a branch knows the tables below an operator.
func sourcesOf(n *plan.Node, b branch) (sources []*view.Source) {
	for name := b.names; name != nil && n.Relation != ""; name = name.next {
		if name.alias == n.Alias && name.source != nil {
			return []*view.Source{name.source}
		}
	}
	for _, child := range inputs(n) {
		sources = append(sources, sourcesOf(child, b)...)
	}
	return sources
}
