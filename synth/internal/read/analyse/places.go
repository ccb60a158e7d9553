package analyse

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// byPlaces restates a count of the rows that have certain numbers in their windows, such as the newest three of each.
// It follows from the sizes of the partitions alone, so no row has to be ranked. Any other count is returned as it is.
func (a *analyser) byPlaces(rows []branch, m measurement) ([]branch, measurement) {
	if len(a.numbered) == 0 || m.keys != nil || m.extraKeys != nil || m.sets != nil {
		return rows, m
	}
	restated, unranked, keys := m, make([]branch, len(rows)), map[*window][]*view.Expr{}
	var first *window
	for i, b := range rows {
		var err error
		if m.change != nil {
			b, err = m.change(b)
		}
		at := slices.IndexFunc(b.conds, func(cond *view.Expr) bool { p, _ := a.placesOf(cond); return p != nil })
		if err != nil || at < 0 {
			return rows, m
		}
		p, places := a.placesOf(view.Apply(view.And, b.conds[at:]...))
		if p == nil || at != len(p.row.conds) || len(b.sources) != len(p.row.sources) || len(b.weights) > 0 || len(rows) != p.branches ||
			i > 0 && (p.node != first.node || places != restated.places) || places.First > places.Last {
			return rows, m
		}
		if keys[p.window], err = a.values(withoutDirections(p.keys[:p.shared]), p.row); err != nil {
			return rows, m
		}
		b.conds, b.window = b.conds[:at], p.window
		first, unranked[i], restated.places = p.window, b, places
	}
	restated.kind, restated.change, restated.extraKeys = "groups", nil, func(b branch) []*view.Expr {
		if len(keys[b.window]) == 0 {
			return []*view.Expr{view.Num(0)}
		}
		return keys[b.window]
	}
	return unranked, restated
}

// placesOf returns the row numbers that pass a condition, and their partition. That is nil if it tests anything else.
func (a *analyser) placesOf(cond *view.Expr) (p *partition, places view.Places) {
	places = view.Places{First: 1, Last: math.Inf(1)}
	switch cond.Op {
	case view.And:
		for _, arg := range cond.Args {
			own, passing := a.placesOf(arg)
			if own == nil || p != nil && own.window != p.window {
				return nil, places
			}
			p, places = own, view.Places{First: max(places.First, passing.First), Last: min(places.Last, passing.Last)}
		}
	case view.Coalesce: // a row's number is never NULL
		return a.placesOf(cond.Args[0])
	case view.Not:
		if own, failing := a.placesOf(cond.Args[0]); failing.First == 1 {
			return own, view.Places{First: failing.Last + 1, Last: places.Last}
		} else if math.IsInf(failing.Last, 1) {
			return own, view.Places{First: 1, Last: failing.First - 1}
		}
	case view.Equal, view.Less, view.LessEqual:
		side := slices.IndexFunc(cond.Args, func(e *view.Expr) bool { return a.numbered[e] != nil })
		if side < 0 || cond.Args[1-side].Op != view.Const {
			return nil, places
		}
		literal, _, _ := strings.Cut(cond.Args[1-side].SQL, "::")
		bound, err := strconv.Atoi(strings.Trim(literal, "'"))
		if err != nil {
			return nil, places
		}
		if cond.Op == view.Less {
			bound += 2*side - 1
		}
		if side == 1 || cond.Op == view.Equal {
			places.First = max(float64(bound), 1)
		}
		if side == 0 || cond.Op == view.Equal {
			places.Last = float64(bound)
		}
		p = a.numbered[cond.Args[side]]
	}
	return p, places
}
