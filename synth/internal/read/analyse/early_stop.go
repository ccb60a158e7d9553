package analyse

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// streams reports whether an operator reads its first input only as far as its own parent reads.
func streams(n *plan.Node) bool {
	switch n.Type {
	case "Sort", "Hash":
		return false
	case "Aggregate", "SetOp":
		return n.Strategy == "Sorted"
	}
	return true
}

// orderedInput follows the first inputs down to the operator that fixes the order of the rows.
// It returns nil where there is none.
func orderedInput(n *plan.Node) *plan.Node {
	for n != nil && !fixesOrder(n) {
		n = orderFrom(n)
	}
	return n
}

// appendBelow returns the Append or Merge Append whose order an operator keeps, or nil.
func appendBelow(n *plan.Node) *plan.Node {
	for n != nil && !fixesOrder(n) {
		if n.Type == "Append" || n.Type == "Merge Append" {
			return n
		}
		n = orderFrom(n)
	}
	return nil
}

// orderedInputs is orderedInput for each partition. It returns none if any has no order.
func orderedInputs(n *plan.Node) (found []*plan.Node) {
	members := []*plan.Node{n}
	if union := appendBelow(n); union != nil {
		members = inputs(union)
	}
	for _, member := range members {
		if orderedInput(member) == nil {
			return nil
		}
		found = append(found, orderedInput(member))
	}
	return found
}

// fixesOrder includes a merge of sorts: each worker reads ahead, so only the merged count tells the position.
func fixesOrder(n *plan.Node) bool {
	children := inputs(n)
	return n.Relation != "" || n.Type == "Sort" || n.Type == "Gather Merge" && len(children) > 0 && children[0].Type == "Sort"
}

// orderFrom returns the input whose order an operator keeps, or nil.
func orderFrom(n *plan.Node) *plan.Node {
	children := inputs(n)
	if len(children) == 0 || !streams(n) || n.Type == "Append" || n.Type == "Merge Append" {
		return nil
	}
	return children[0]
}

// sortKeys returns the keys by which such an operator orders its rows. With none, the order is physical.
func (a *analyser) sortKeys(n *plan.Node) []string {
	if n.Type == "Gather Merge" {
		n = inputs(n)[0]
	}
	if n.OrderBy != "" { // an index returns the nearest first
		return []string{"(" + n.OrderBy + ")::float8"}
	}
	table, err := a.schema.scanned(n)
	if err != nil || table.Index(n.Index) == nil {
		return n.SortKey
	}
	var keys []string
	for _, key := range table.Index(n.Index).Keys {
		text := key.Expression
		if key.Column != "" {
			text = catalog.Quote(n.Alias) + "." + catalog.Quote(key.Column)
		}
		if key.Descending != (n.Direction == "Backward") {
			text += " DESC"
		}
		keys = append(keys, text)
	}
	return keys
}

// outputOrder returns all the keys by which an operator's rows come out, or nil.
// orderedInput looks past an Incremental Sort, to an input that has only the first of them.
func (a *analyser) outputOrder(n *plan.Node) []string {
	for n != nil && !fixesOrder(n) && n.Type != "Incremental Sort" && n.Type != "Merge Append" {
		n = orderFrom(n)
	}
	if n == nil {
		return nil
	}
	return a.sortKeys(n)
}

// direction is how a sort key orders its values.
type direction struct{ descending, nullsFirst bool }

func splitDirection(key string) (string, direction) {
	key, first := strings.CutSuffix(key, " NULLS FIRST")
	key, last := strings.CutSuffix(key, " NULLS LAST")
	key, descending := strings.CutSuffix(key, " DESC")
	return key, direction{descending, first || descending && !last}
}

func withoutDirections(sortKeys []string) []string {
	keys := make([]string, len(sortKeys))
	for i, key := range sortKeys {
		keys[i], _ = splitDirection(key)
	}
	return keys
}

// position returns numbers that ascend in the order of the keys, with the physical order breaking ties.
func (a *analyser) position(keys []string, b branch) ([]*view.Expr, error) {
	var position []*view.Expr
	for _, key := range keys {
		text, order := splitDirection(key)
		e, err := a.value(text, b)
		if err != nil {
			return nil, err
		}
		if err := a.requireNumbers(e); err != nil {
			if !e.Plain() {
				return nil, err
			}
			e = &view.Expr{Op: view.Ordinal, Source: e.Source, Column: e.Column}
		}
		if order.descending {
			e = negative(e)
		}
		null := math.Inf(1)
		if order.nullsFirst {
			null = -null
		}
		position = append(position, view.Apply(view.Coalesce, e, view.Num(null)))
	}
	for _, source := range b.sources {
		position = append(position, view.Row(source))
	}
	return position, nil
}

// place is position for rows that may be groups, whose ties their keys break.
func (a *analyser) place(keys []string, b branch) ([]*view.Expr, error) {
	if len(b.weights) == 0 {
		return a.position(keys, b)
	}
	if len(b.ids) == 0 || !b.identified() {
		return nil, errNoOrder
	}
	b.sources = nil
	position, err := a.position(keys, b)
	for _, key := range b.ids {
		position = append(position, view.AsKey(key))
	}
	return position, err
}

// amongFirst returns the condition that b's row is among the first count that an ordered input reads.
func (a *analyser) amongFirst(input *plan.Node, b branch, count float64) (*view.Expr, error) {
	unfiltered := *input
	unfiltered.Filter = ""
	all, err := a.describeUncut(&unfiltered, branch{share: 1})
	if err != nil {
		return nil, err
	}
	return among(all, b, count, func(row branch) ([]*view.Expr, error) {
		if len(row.sources) < len(all[0].sources) || len(row.ids) < len(all[0].ids) {
			return nil, errNoOrder
		}
		row.sources, row.ids = row.sources[len(row.sources)-len(all[0].sources):], row.ids[len(row.ids)-len(all[0].ids):]
		row.weights = all[0].weights
		return a.place(a.sortKeys(input), row)
	})
}

var errNoOrder = errors.New("the order of its rows is not modelled")

// among returns the condition that b's row has a place no later than the first count of all.
func among(all []branch, b branch, count float64, place func(branch) ([]*view.Expr, error)) (*view.Expr, error) {
	if len(all) == 0 || len(all) > maxGroupedBranches {
		return nil, errNoOrder
	}
	own, err := place(b)
	if err != nil {
		return nil, err
	}
	first := &view.Expr{Op: view.Prefix, Args: own, Value: count, Distinct: len(all[0].weights) > 0}
	for _, row := range all {
		theirs, err := place(row)
		if err != nil || len(theirs) != len(own) {
			return nil, cmp.Or(err, errNoOrder)
		}
		row.weights = nil
		first.Parts = append(first.Parts, row.block(theirs...))
	}
	return first, nil
}

func rowsRead(n *plan.Node) float64 { return math.Round((n.Rows.Mean + n.RemovedByFilter) * n.Loops) }

// cut records that an ordered input was stopped early. It reports whether that can be modelled.
func (a *analyser) cut(input *plan.Node) bool {
	if input == nil || input.Loops > 1 && !sharesRows(input) {
		return false
	}
	a.prefixes[input] = rowsRead(input)
	if _, err := a.describe(input, branch{share: 1}); err != nil {
		delete(a.prefixes, input)
		return false
	}
	return true
}

// visitStopped models how far an operator was read before its parent had enough: the counts below hold within that prefix.
func (a *analyser) visitStopped(child *plan.Node, s scope) {
	if union := appendBelow(child); union != nil && child.Loops == 1 && union.Loops == 1 && a.visitStoppedUnion(child, union, s) {
		return
	}
	input := lastOrdering(child)
	if input != nil && input.Type == "Incremental Sort" && !a.visitSortInput(input, input == child, s) {
		input = nil
	}
	s.stopped = child.Loops != 1 || !a.cut(input)
	if s.stopped && child.Type == "Append" && child.Rows.Mean <= 1 && a.takesOne(child) {
		s.firstMatch = true
	}
	first := len(a.constraints)
	a.visit(child, s)
	if s.stopped || input == child && input.Filter == "" {
		return
	}
	if first < len(a.constraints) && a.constraints[first].Low == child.Rows.Mean {
		a.constraints[first].Stops = true
	}
	// The last row must lie near the end of the prefix, or the copy would stop sooner.
	read, found := a.prefixes[input], child.Rows.Mean
	most := math.Ceil(read*0.995) - 1
	if found == 0 || most < found {
		return
	}
	a.prefixes[input] = most
	a.emit(child, s, measurement{kind: "position", high: found - 1, perView: true})
	a.prefixes[input] = read
	if input.Filter == "" || input.Loops > 1 || input == child && !slices.ContainsFunc(input.Children, isSubplan) {
		return
	}
	// Other tables decide which row is the last, so the scan's own filter must leave them one there.
	a.emit(input, s, measurement{kind: "position", low: 1, high: math.Inf(1), perView: true, weak: true, change: func(b branch) (branch, error) {
		earlier, err := a.amongFirst(input, b, most)
		return b.where(view.Apply(view.Not, earlier)), err
	}})
}

// visitStoppedUnion does so for partitions, of which each was read to a point of its own. It reports whether it could.
func (a *analyser) visitStoppedUnion(child, union *plan.Node, s scope) bool {
	members, scans := inputs(union), orderedInputs(union)
	if len(scans) == 0 || len(scans) > maxGroupedBranches*4 {
		return false
	}
	for i, member := range members {
		// An Append has finished each member that another followed.
		finished := union.Type == "Append" && i+1 < len(members) && members[i+1].Loops > 0
		if table, err := a.schema.scanned(scans[i]); err == nil && rowsRead(scans[i]) >= estimatedRows(table) {
			finished = true
		}
		if !finished && member.Rows.Mean > 0 || member.Loops == 0 {
			if !a.cut(scans[i]) {
				return false
			}
			a.visitStopped(member, s)
		}
	}
	if s.stopped = false; union.Type == "Merge Append" {
		a.visit(union, s)
		s.spare = float64(len(members) - 1) // each has read one row ahead
	}
	a.visit(child, s)
	if last := slices.MaxFunc(scans, func(x, y *plan.Node) int { return cmp.Compare(x.Rows.Mean, y.Rows.Mean) }); child != union && a.prefixes[last] > 20 {
		read := a.prefixes[last]
		a.prefixes[last] = math.Floor(read * 0.95)
		a.emit(child, scope{repeats: 1, processes: 1}, measurement{kind: "position", high: child.Rows.Mean - 1, perView: true, weak: true})
		a.prefixes[last] = read
	}
	return true
}
