package analyse

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// fewRejected is the ratio to the kept rows below which the rejected ones are counted on their own.
const fewRejected = 0.2

// rejected returns the range of the rows that an operator threw away, given their mean.
func rejected(n *plan.Node, mean float64) measurement {
	m := total(&plan.Node{Rows: plan.Rows{Mean: mean}, Loops: n.Loops})
	m.kind, m.quiet = "rejected rows", true
	return m
}

// failing returns the change that keeps the rows which a filter rejects.
func (a *analyser) failing(filter string) func(branch) (branch, error) {
	return func(b branch) (branch, error) {
		conds, err := a.conditions(filter, b)
		return b.where(notTrue(conds)), err
	}
}

// countHashed records how many of a hash table's input rows have their keys, where it left out some that are NULL.
func (a *analyser) countHashed(join, hash *plan.Node, s scope) {
	fed := inputs(hash)
	if hash.Type != "Hash" || len(fed) != 1 || hash.Loops == 0 || fed[0].Loops != hash.Loops || hash.Rows.Mean >= fed[0].Rows.Mean {
		return
	}
	m := total(hash)
	m.quiet, m.change = true, func(b branch) (branch, error) {
		b, _, err := a.withKeys(join, 1, b)
		return b, err
	}
	a.emit(fed[0], s, m)
}

// beforeFilter returns an operator without its filter. A bitmap heap scan does not recheck what its filter implies,
// so only its indexes tell which rows it fetched.
func (a *analyser) beforeFilter(n *plan.Node) *plan.Node {
	unfiltered := a.variant(n)
	unfiltered.Filter = ""
	if table, err := a.schema.scanned(n); err == nil && n.Type == "Bitmap Heap Scan" {
		if fetched, exact := bitmapCondition(n, table); exact {
			unfiltered.RecheckCond = fetched
		}
	}
	return unfiltered
}

// bitmapCondition returns what the rows in a bitmap meet, if B-trees over the whole table made it.
func bitmapCondition(n *plan.Node, table *catalog.Table) (text string, exact bool) {
	if n.Type == "Bitmap Index Scan" {
		index := table.Index(n.Index)
		return n.IndexCond, index != nil && index.Method == "btree" && index.Predicate == "" && n.IndexCond != ""
	}
	var parts []string
	for _, child := range inputs(n) {
		if text, exact = bitmapCondition(child, table); !exact {
			return "", false
		}
		parts = append(parts, text)
	}
	if n.Type == "BitmapOr" {
		return "(" + strings.Join(parts, " OR ") + ")", exact
	}
	return "(" + strings.Join(parts, " AND ") + ")", exact
}

// countRemoved records how many rows an operator's filter rejected.
func (a *analyser) countRemoved(n *plan.Node, s scope) {
	if _, cut := a.prefixes[n]; cut || n.Filter == "" {
		return
	}
	unfiltered := a.beforeFilter(n)
	if a.present[n] != "" { // how far it read is known too roughly to tell a few rejected rows by
		removed := rejected(n, n.RemovedByFilter)
		removed.change = a.failing(n.Filter)
		a.emit(unfiltered, s, removed)
		return
	}
	if !s.firstMatch || n.Relation == "" {
		a.emit(unfiltered, s, total(n, n.RemovedByFilter))
	}
	if !s.stopped || n.Relation != "" && s.firstMatch {
		a.countRejected(n, s)
	}
}

// countRejected counts on their own the rows that a repeated scan threw away.
// The two means are rounded apart, so their sum alone would let this one tip over.
// It does so too for the few that a filter threw away from some of a table's rows, which the search would otherwise seldom come upon.
func (a *analyser) countRejected(n *plan.Node, s scope) {
	few := (n.Relation == "" || n.IndexCond+n.RecheckCond != "") && n.Loops == 1 && !s.firstMatch && n.RemovedByFilter < fewRejected*n.Rows.Mean && (n.RemovedByFilter > 0 || n.Relation == "")
	if !few && (n.Loops <= s.processes || !a.correlated(n)) {
		return
	}
	unfiltered, removed := a.beforeFilter(n), rejected(n, n.RemovedByFilter)
	if s.firstMatch {
		a.countMisses(n, unfiltered, s, removed)
		return
	}
	removed.change = a.failing(n.Filter)
	if kept := total(n); few || kept.high-kept.low > 0.1*removed.low {
		a.emit(unfiltered, s, removed)
	}
}

func notTrue(conds []*view.Expr) *view.Expr {
	nullable := func(e *view.Expr) bool { return !e.Plain() || !e.Source.Table.Column(e.Column).NotNull }
	if len(conds) == 1 && conds[0].Op == view.Not && conds[0].Args[0].Op == view.Equal && !slices.ContainsFunc(conds[0].Args[0].Args, nullable) {
		return conds[0].Args[0] // an equality can be looked up
	}
	return view.Apply(view.Not, view.Apply(view.Coalesce, view.Apply(view.And, conds...), view.Num(0)))
}

// countMisses records how many rows a scan rejected before the first match stopped it.
func (a *analyser) countMisses(n, unfiltered *plan.Node, s scope, m measurement) {
	rows, err := expand(s.driver, func(b branch) ([]branch, error) {
		read, err := a.describe(unfiltered, b.nested())
		if err != nil {
			return nil, err
		}
		conds, err := a.conditions(n.Filter, read[0])
		return []branch{b.times(misses(read[0], conds, a.readingOrder(n, read[0])))}, err
	})
	if err == nil && s.repeats == 1 {
		m.weak = true
		a.record(n, rows, m)
	}
}

// countPairs records how many pairs with equal keys a join's filter rejected.
func (a *analyser) countPairs(n *plan.Node, s scope) {
	pairs, removed := *n, rejected(n, n.RemovedByJoinFilter)
	pairs.JoinType, pairs.JoinFilter, pairs.Filter = "Inner", "", ""
	switch {
	case n.JoinType == "Semi" || n.JoinType == "Anti" || uniqueByFilter(n):
		removed.weak, removed.change = true, a.missing(n)
		if sharesRows(n) || n.Loops == 1 {
			a.emit(inputs(n)[0], s, removed)
		}
	case n.JoinType == "Inner" && n.Filter == "":
		if a.emit(&pairs, s, total(n, n.RemovedByJoinFilter)); n.RemovedByJoinFilter < fewRejected*n.Rows.Mean && n.Loops <= s.processes {
			removed.change = a.failing(n.JoinFilter)
			a.emit(&pairs, s, removed)
		}
	case n.JoinType == "Left" || n.JoinType == "Right" || n.JoinType == "Full":
		removed.change = a.failing(n.JoinFilter)
		a.emit(&pairs, s, removed)
	}
}

// uniqueByFilter reports whether a join tries several inner rows, and stops at the only one that can pass its filter.
func uniqueByFilter(n *plan.Node) bool {
	return n.InnerUnique && n.Type == "Nested Loop" && inputs(n)[1].Rows.Mean > 1
}

// countMatches records the pairs that an outer join found by trying all of them, apart from the rows that found none.
func (a *analyser) countMatches(n *plan.Node, s scope) {
	if inner := inputs(n)[1]; n.Loops == 1 && !s.stopped {
		pairs, matches := *n, inner.Rows.Mean*inner.Loops-n.RemovedByJoinFilter
		pairs.JoinType, pairs.Filter = "Inner", ""
		a.emit(&pairs, s, measurement{low: matches, high: matches, quiet: true})
	}
}

// countMatched records the pairs of a join that keeps the rows without any, where the plan tells their number.
// That count is linear, so the rows can be allocated to meet it, which they cannot for those without a match.
func (a *analyser) countMatched(n *plan.Node, s scope) {
	if s.stopped || n.Loops > s.processes || n.Type == "Nested Loop" {
		return
	}
	kept, pairs := 0, *n
	if pairs.JoinType, pairs.Filter = "Inner", ""; strings.HasPrefix(n.JoinType, "Right") {
		kept = 1
	}
	switch all, rest := inputs(n)[kept], total(n); {
	case strings.HasSuffix(n.JoinType, "Anti") && n.Filter == "" && all.Loops == n.Loops && all.Type != "Hash" && a.uniqueSide(n, 1-kept):
		a.emit(&pairs, s, measurement{low: max(total(all).low-rest.high, 0), high: total(all).high - rest.low, quiet: true})
	case (n.JoinType == "Left" || n.JoinType == "Right") && n.Filter != "":
		removed := rejected(n, n.RemovedByFilter)
		removed.change = a.failing(n.Filter)
		a.emit(a.beforeFilter(n), s, removed)
	}
}

// countTries records how far a nested loop read its whole inner side before each outer row's match.
func (a *analyser) countTries(n *plan.Node, s scope) {
	const maxInner = 5000
	inner := inputs(n)[1]
	if scan := orderedInput(inner); scan == nil || scan.Type != "Seq Scan" || inner.Rows.Mean > maxInner || !sharesRows(n) && n.Loops > 1 {
		return
	}
	tries := rejected(n, n.RemovedByJoinFilter)
	tries.low, tries.high, tries.change = math.Floor(tries.low*0.97), math.Ceil(tries.high*1.03), a.missing(n)
	a.emit(inputs(n)[0], s, tries)
	if inner.Type == "Seq Scan" && inner.Filter != "" && inner.Rows.Mean == 1 && n.Filter == "" && n.JoinType != "Left" && n.JoinType != "Anti" {
		a.placeMatch(inner, n.Rows.Mean*n.Loops)
	}
}

// placeMatch records where in its table lies the one row that a repeated scan found. Each run that matched stopped there,
// and the others read to the end. In a small lookup table the place also tells which key the row has.
func (a *analyser) placeMatch(scan *plan.Node, matches float64) {
	table, err := a.schema.scanned(scan)
	if err != nil || matches < 1 || a.correlated(scan) {
		return
	}
	place := (scan.RemovedByFilter*scan.Loops - (scan.Loops-matches)*(estimatedRows(table)-1)) / matches
	slack := 0.5*scan.Loops/matches - 1e-6
	if place+slack < 0 || slack > estimatedRows(table)/4 {
		return
	}
	a.emit(scan, scope{repeats: 1, processes: 1}, measurement{kind: "position", low: 1, high: math.Inf(1), perView: true, quiet: true, change: func(b branch) (branch, error) {
		row := view.Row(b.sources[0])
		return b.where(view.Apply(view.LessEqual, view.Num(place-slack), row), view.Apply(view.LessEqual, row, view.Num(place+slack))), nil
	}})
}

// missing returns the change that weighs an outer row by the inner rows that a join tries before the first match.
func (a *analyser) missing(n *plan.Node) func(branch) (branch, error) {
	return func(b branch) (branch, error) {
		tried, err := a.describe(inputs(n)[1], b.nested())
		if err != nil || len(tried) != 1 || len(tried[0].sources) != 1 {
			return b, errors.New("the order in which the inner rows are tried is not modelled")
		}
		inner, err := a.restrict(tried[0], n.HashCond, n.MergeCond)
		if err != nil {
			return b, err
		}
		conds, err := a.conditions(n.JoinFilter, inner)
		order := a.readingOrder(inputs(n)[1], inner)
		if n.Type == "Hash Join" {
			order = []*view.Expr{negative(view.Row(inner.sources[0]))} // a bucket's newest row comes first
		}
		return b.times(misses(inner, conds, order)), err
	}
}

func misses(tried branch, conds, order []*view.Expr) *view.Expr {
	return &view.Expr{Op: view.Misses, Parts: []*view.Block{tried.block(append([]*view.Expr{view.Apply(view.And, conds...)}, order...)...)}}
}

// readingOrder returns numbers that ascend as an operator reads one table's rows: by the keys that a lookup leaves open, and then in the heap.
func (a *analyser) readingOrder(n *plan.Node, b branch) []*view.Expr {
	open := slices.DeleteFunc(slices.Clone(a.outputOrder(n)), func(key string) bool {
		text, _ := splitDirection(key)
		e, err := a.value(text, b)
		return err == nil && fixedBy(b, e)
	})
	order, err := a.position(open, b)
	if err != nil {
		order, _ = a.position(nil, b)
	}
	if scan := orderedInput(n); scan != nil && scan.Direction == "Backward" && len(b.sources) > 0 {
		order[len(order)-1] = negative(order[len(order)-1])
	}
	return order
}
