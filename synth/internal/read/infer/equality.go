package infer

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// mergeTolerance is the paper's epsilon: how near two targets must be, relative to their size, to share a constant.
const mergeTolerance = 0.001

// candidate is a value with the share of rows that hold it.
type candidate struct {
	value string
	share float64
}

// choice is a candidate that a query took for a target.
type choice struct {
	candidate
	target float64
	query  *query
}

// column is a table's column with its statistics.
type column struct {
	table *catalog.Table
	*catalog.Column
	typeName string // of its base type
}

func (c *chooser) columnOf(table *catalog.Table, name string) (column, bool) {
	if table == nil || table.Column(name) == nil {
		return column{}, false
	}
	base := table.Column(name).Type
	for t := c.catalog.Type(base); t != nil && t.Kind == catalog.DomainType; t = c.catalog.Type(base) {
		base = t.Inner
	}
	return column{table, table.Column(name), base.Name}, true
}

func (c column) key() string           { return c.table.Name.SQL() + "." + c.Name }
func (c column) stats() *catalog.Stats { return cmp.Or(c.Stats, c.InheritedStats, &catalog.Stats{}) }

func (c column) unpadded(value string) string {
	if c.typeName == "bpchar" {
		return strings.TrimRight(value, " ")
	}
	return value
}

func (c column) common() (values []candidate) {
	slot := c.stats().Slot(catalog.CommonValues)
	for i, value := range slot.Values {
		values = append(values, candidate{c.unpadded(value), float64(slot.Numbers[i])})
	}
	return values
}

// histogram returns the distribution of the other values, or nil, and the share of rows that they have.
func (c column) histogram() (*scalar.Histogram, float64) {
	bounds := c.stats().Slot(catalog.Histogram).Values
	if len(bounds) == 0 {
		return nil, 0
	}
	share := 1 - float64(c.stats().NullShare)
	for _, value := range c.common() {
		share -= value.share
	}
	return scalar.KindOf(c.typeName).Histogram(bounds), max(share, 0)
}

// candidates returns the common values, then up to that many others from all over the histogram.
func (c column) candidates(others int) []candidate {
	values := c.common()
	histogram, share := c.histogram()
	if histogram == nil {
		return values
	}
	each := share / max(1, c.stats().DistinctIn(tableRows(c.table))-float64(len(values)))
	seen := map[string]bool{}
	for _, value := range values {
		seen[value.value] = true
	}
	for i := range others {
		_, at := math.Modf(0.5 + float64(i)*math.Phi)
		if value := c.unpadded(histogram.Quantile(at)); !seen[value] {
			seen[value], values = true, append(values, candidate{value, each})
		}
	}
	return values
}

// followPositions fills in the parameters whose selectivity the bundle gives.
func (c *chooser) followPositions(q *query) {
	for i, param := range q.params {
		at := param.Position
		if at == nil || !param.Unknown {
			continue
		}
		col, ok := c.columnOf(c.catalog.Table(catalog.Name{Schema: at.Column.Schema, Name: at.Column.Table}), at.Column.Column)
		if !ok {
			continue
		}
		if common, target := col.common(), float64(at.Frequency); target > 0 && len(common) > 0 {
			// Equal positions share a value and others never do, as the nearest come in the same order each time.
			slices.SortStableFunc(common, nearerTo(target))
			picked := common[min(max(at.Tie, 0), len(common)-1)]
			c.taken[col.key()] = append(c.taken[col.key()], choice{picked, target, q})
			q.set(i+1, picked.value)
		} else if histogram, _ := col.histogram(); histogram != nil {
			q.set(i+1, col.unpadded(histogram.Quantile(at.Quantile)))
		}
	}
}

func nearerTo(target float64) func(a, b candidate) int {
	return func(a, b candidate) int { return cmp.Compare(math.Abs(a.share-target), math.Abs(b.share-target)) }
}

// equality chooses the constant of = or <>, or the whole list of ANY or ALL.
func (c *chooser) equality(ctx context.Context, g *goal) (string, bool) {
	const mostElements = 1000
	key, candidates := c.equalityCandidates(ctx, g, mostElements)
	if len(candidates) == 0 {
		return "", false
	}
	target := g.share
	if g.atom.Op == "<>" {
		target = 1 - target
	}
	if !g.atom.List || g.isElement {
		return c.nearestUnused(key, candidates, target, g.query).value, true
	}
	var elements []string
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.share, a.share) })
	for _, next := range candidates {
		if next.share/2 < target && len(elements) < mostElements {
			elements, target = append(elements, next.value), target-next.share
		}
	}
	if elements == nil {
		elements = []string{candidates[len(candidates)-1].value}
	}
	return textform.ArrayOf(elements), true
}

func (c *chooser) equalityCandidates(ctx context.Context, g *goal, others int) (key string, candidates []candidate) {
	if col, ok := c.plainColumn(g.query, g.atom, g.node); ok {
		return col.key(), col.candidates(others)
	}
	sample := c.newSample(g.query, baseRows)
	subject := sample.bind(ctx, g.atom.Subject, g.node)
	for _, value := range sample.sorted(ctx, subject, g.typeSQL()) {
		if last := len(candidates) - 1; last < 0 || candidates[last].value != value {
			candidates = append(candidates, candidate{value: value})
		}
		candidates[len(candidates)-1].share += 1 / float64(sample.rows)
	}
	return sample.about + subject, candidates
}

func (c *chooser) nearestUnused(key string, candidates []candidate, target float64, q *query) choice {
	used, own := map[string]bool{}, map[string]bool{}
	for _, earlier := range c.taken[key] {
		used[earlier.value], own[earlier.value] = true, own[earlier.value] || earlier.query == q
	}
	slices.SortStableFunc(candidates, nearerTo(target))
	picked := choice{candidates[0], target, q} // if all are used
	if i := slices.IndexFunc(c.taken[key], func(earlier choice) bool {
		return !own[earlier.value] && math.Abs(earlier.target-target) <= mergeTolerance*target
	}); i >= 0 {
		picked.candidate = c.taken[key][i].candidate
	} else if i := slices.IndexFunc(candidates, func(next candidate) bool { return !used[next.value] }); i >= 0 {
		picked.candidate = candidates[i]
	}
	c.taken[key] = append(c.taken[key], picked)
	return picked
}
