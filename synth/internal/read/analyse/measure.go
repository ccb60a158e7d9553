package analyse

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// measurement is a count read from a plan, and what to count to compare with it.
type measurement struct {
	kind        string
	low, high   float64
	likely      float64
	descendants float64
	// rejected, if the operator has a filter, is the rows that it threw away for each that it kept.
	rejected *float64
	// perView is set when the range is for one run, and not the sum over all loops.
	perView bool
	weak    bool
	// quiet leaves it unlisted if it cannot be modelled, since another measurement tells the same.
	quiet bool
	// keys, or what extraKeys returns, make it a count of distinct values.
	keys      []string
	extraKeys func(branch) []*view.Expr
	// sets makes it the sum of several such counts.
	sets [][]string
	// places, if set, makes it a count of the rows that have those places among the rows with their keys.
	places view.Places
	change func(branch) (branch, error)
}

// bySet splits a count over grouping sets. Each set's number is one more key, which keeps their groups apart.
func (m measurement) bySet() []measurement {
	if m.sets == nil {
		return []measurement{m}
	}
	parts := make([]measurement, len(m.sets))
	for i, keys := range m.sets {
		parts[i] = measurement{keys: keys, extraKeys: func(branch) []*view.Expr { return []*view.Expr{view.Num(float64(i))} }}
	}
	return parts
}

// total returns the range of an operator's rows plus those it removed, over all loops.
// Each printed mean hides up to half a step per loop.
func total(n *plan.Node, removed ...float64) measurement {
	mean, slack := n.Rows.Mean, n.Rows.Step()/2
	low := max(0, mean-slack)
	for _, count := range removed {
		if count > 0 {
			mean, slack, low = mean+count, slack+0.5, low+count-0.5
		}
	}
	m := measurement{low: mean, high: mean}
	if n.Loops > 1 {
		m.low, m.high = math.Ceil(low*n.Loops-1e-6), math.Floor((mean+slack)*n.Loops+1e-6)
	}
	if len(removed) == 0 && n.Filter+n.JoinFilter != "" && mean > 0 {
		m.rejected = new((n.RemovedByFilter + n.RemovedByJoinFilter + min(n.Loops-1, 1)/2) / mean)
	}
	return m
}

// countOperator records what an operator returned and what it threw away.
func (a *analyser) countOperator(n *plan.Node, s scope) {
	switch {
	case len(n.GroupingSets) > 0 && len(inputs(n)) == 1:
		a.countGroupingSets(n, s)
	case isGrouping(n) && len(inputs(n)) == 1, n.Type == "SetOp":
		a.countGroups(n, s)
	case isJoin(n):
		a.emit(n, s, total(n))
		a.countRemoved(n, s)
		a.countMatched(n, s)
		if n.JoinFilter != "" && (n.Type != "Nested Loop" || a.correlated(inputs(n)[1])) {
			a.countPairs(n, s)
		} else if n.JoinFilter != "" && (n.InnerUnique || n.JoinType == "Semi" || n.JoinType == "Anti") {
			a.countTries(n, s)
		} else if n.JoinFilter != "" && n.JoinType == "Left" {
			a.countMatches(n, s)
		}
	case n.Relation != "" && strings.HasSuffix(n.Type, "Scan"), n.Type == "WorkTable Scan":
		found := total(n)
		found.likely = a.likelyMatches(n, found)
		a.emit(n, s, found)
		a.countRemoved(n, s)
		a.countPages(n, s)
		if s.stopped {
			a.countShare(n, s)
		}
	case strings.HasSuffix(n.Type, "Scan") && n.Filter != "", n.RunCondition != "", n.Type == "ProjectSet" && inputs(n)[0].Rows.Mean > 1:
		a.emit(n, s, total(n)) // what it reads is counted where that is made
		if n.Filter != "" && !s.stopped {
			a.countRejected(n, s)
		}
	}
}

// correlated reports whether an operator uses values from the operators around it.
func (a *analyser) correlated(n *plan.Node) bool {
	_, err := a.describe(n, branch{share: 1})
	return errors.Is(err, errUnknownName)
}

// rowsOf describes all that an operator returns in its scope, and says how many times the plan counted that.
func (a *analyser) rowsOf(n *plan.Node, s scope) (rows []branch, repeats float64, err error) {
	rows, err = a.describe(n, branch{share: 1})
	switch {
	case !errors.Is(err, errUnknownName):
		if sharesRows(n) {
			return rows, math.Ceil(n.Loops / s.processes), err
		}
		return rows, n.Loops, err
	case s.driver == nil:
		return nil, 0, errors.New("the plan does not tell for which outer rows it ran")
	}
	rows, err = expand(s.driver, func(b branch) ([]branch, error) { return a.describe(n, b) })
	return rows, s.repeats, err
}

// emit records a measurement of an operator's rows.
func (a *analyser) emit(n *plan.Node, s scope, m measurement) {
	rows, repeats, err := a.rowsOf(n, s)
	if err != nil {
		a.cannot(n, m, err)
		return
	}
	if !m.perView && repeats > 1 {
		low, high := math.Ceil(m.low/repeats-1e-6), math.Floor(m.high/repeats+1e-6)
		if middle := math.Round((m.low + m.high) / 2 / repeats); low > high || !sharesRows(n) && repeats == n.Loops && high-low <= 2 {
			low, high = middle, middle // every run gave the same whole number
		}
		m.low, m.high = low, high
	}
	if m.high = math.Ceil(m.high*(1+s.unread)) + s.spare; s.overread {
		m.low = max(0, math.Floor(m.low*(1-1e-3))-s.processes)
	}
	if s.stopped || s.partlyDriven && a.correlated(n) {
		m.high, m.rejected = math.Inf(1), nil
	}
	if s.cacheKeys != nil && len(s.driver) > 0 && a.correlated(n) {
		if m.keys != nil || m.extraKeys != nil {
			return
		}
		m = s.cached(m, func(b branch) []*view.Expr { return slices.Clone(b.ids[min(len(s.driver[0].ids), len(b.ids)):]) })
	}
	a.record(n, rows, m)
}

func (a *analyser) record(n *plan.Node, rows []branch, m measurement) {
	if len(rows) == 0 || m.low <= 0 && math.IsInf(m.high, 1) {
		return
	}
	rows, m = a.byPlaces(rows, m)
	c := &view.Constraint{Measure: view.Rows, Low: m.low, High: m.high, Likely: m.likely, Firmness: view.Observed, Kind: m.kind, Queries: []string{a.query.ID}}
	c.Rounded, c.Descendants = !m.perView && n.Loops > 1, m.descendants
	c.Tied = int64(n.Loops)%2 == 0 && m.high-m.low >= 2
	if m.rejected != nil && *m.rejected < 1 {
		c.Rejected = new(*m.rejected * m.low)
	}
	if m.weak {
		c.Firmness = view.Weak
	}
	parts := m.bySet()
	for _, b := range rows {
		for _, part := range parts {
			block, err := a.measured(b, part)
			if err != nil {
				a.cannot(n, m, err)
				return
			}
			if slices.ContainsFunc(block.Conds, wantsForbiddenNull) {
				continue
			}
			if len(block.Sources) == 0 { // a row of a list, which may or may not be there
				if c.Low = max(c.Low-1, 0); len(block.Weights) > 0 {
					return
				}
				continue
			}
			if len(rows)*len(parts) == 1 && m.places.First <= 1 && block.UniqueBy(block.Outputs) {
				block.Outputs = nil // counting the rows will do
			}
			if len(block.Outputs) > 0 && m.places.Last > 1 {
				c.Measure, c.Places = view.Placed, m.places
			} else if len(block.Outputs) > 0 {
				c.Measure = view.Distinct
			}
			c.Terms = append(c.Terms, view.Term{Block: block, Share: b.share / float64(len(parts))})
		}
	}
	if len(c.Terms) == 0 {
		return
	}
	if tooIntricate(c) {
		a.cannot(n, m, errors.New("it would read its large tables too many times over"))
		return
	}
	if c.Kind == "" {
		c.Kind = classify(c.Terms[0].Block)
	}
	a.constraints = append(a.constraints, c)
}

// wantsForbiddenNull recognises the test by which a left join keeps only its unmatched rows.
func wantsForbiddenNull(cond *view.Expr) bool {
	if cond.Op != view.Leaf || cond.SQL != column.Variable+" IS NULL" {
		return false
	}
	def := cond.Source.Table.Column(cond.Column)
	return def != nil && def.NotNull
}

// tooIntricate reports whether a count reads so many rows that finding that out by counting would be slow, as groups of groups over a union do.
func tooIntricate(c *view.Constraint) bool {
	const mostRows, mostPasses = 100e6, 40
	all, largest := 0.0, 0.0
	for _, term := range c.Terms {
		if len(term.Weights) == 0 {
			return false // a recursive query's many joins each find few rows
		}
		for _, table := range term.Tables() {
			all, largest = all+estimatedRows(table), max(largest, estimatedRows(table))
		}
	}
	return all > max(mostRows, mostPasses*largest)
}

func (a *analyser) measured(b branch, m measurement) (block *view.Block, err error) {
	if m.change != nil {
		if b, err = m.change(b); err != nil {
			return nil, err
		}
	}
	outputs, err := a.values(m.keys, b)
	if err != nil {
		return nil, err
	}
	if m.extraKeys != nil {
		outputs = append(outputs, m.extraKeys(b)...)
	}
	block = b.block(outputs...)
	if len(outputs) > 0 {
		// The weight that merges a group's rows cannot change which keys occur.
		block.Weights = slices.DeleteFunc(slices.Clone(block.Weights), func(e *view.Expr) bool { return e.Op == view.Divide })
	}
	if len(block.Free()) > 0 {
		return nil, errors.New("it uses a column from outside its own input")
	}
	return view.Simplify(block), nil
}

func (a *analyser) cannot(n *plan.Node, m measurement, err error) {
	if m.quiet {
		return
	}
	kind := m.kind
	if kind == "" {
		kind = "rows"
	}
	a.skip(kind, label(n), err.Error())
}

func label(n *plan.Node) string {
	text := n.Type
	if n.Alias != "" {
		text += " on " + n.Alias
	}
	return fmt.Sprintf("%s (%.0f rows, %.0f loops)", text, n.Rows.Mean, n.Loops)
}

// classify names a count in the paper's terms.
func classify(b *view.Block) string {
	columns := map[string]bool{}
	arithmetic, position := false, false
	for _, cond := range b.Conds {
		position = position || cond.Op == view.Prefix
		cond.Walk(func(e *view.Expr) bool {
			columns[e.Column] = true
			arithmetic = arithmetic || e.Op == view.Less || e.Op == view.LessEqual || e.Op == view.Equal
			return true
		})
	}
	delete(columns, "")
	switch {
	case position:
		return "position"
	case len(b.Tables()) > len(b.Sources):
		return "subquery"
	case len(b.Sources) > 1:
		return "join"
	case arithmetic:
		return "arithmetic"
	case len(columns) > 1:
		return "logical"
	case len(columns) == 1:
		return "unary"
	}
	return "size"
}

// forbid records that a count must be zero, or the query would fail. Over one table, that is as firm as a key.
func (a *analyser) forbid(n *plan.Node, s scope, m measurement, measure view.Measure, what string) {
	before := len(a.constraints)
	m.perView, m.quiet = true, true
	a.emit(n, s, m)
	for _, c := range a.constraints[before:] {
		if c.Measure = measure; len(c.Terms) == 1 && len(c.Terms[0].Tables()) == 1 {
			c.Firmness, c.Name = view.Hard, what+" "+c.Terms[0].String()
		}
	}
}
