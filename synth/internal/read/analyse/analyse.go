// Package analyse turns captured plans, and the schema's keys and CHECKs, into constraints.
//
// Two walks work together. describe goes up a plan and says which rows an
// operator returns, as a union of branches. visit goes down and decides what
// the printed counts say about those rows: a total, an interval or a bound.
package analyse

import (
	"fmt"
	"maps"
	"math"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Analysis is what a workload asks of the made-up rows.
type Analysis struct {
	Constraints []*view.Constraint
	// Skipped lists the counts that cannot be modelled, each with its reason.
	Skipped []workload.Outcome
	// Layouts holds what scans tell of how columns lie in the heap, beyond their statistics.
	Layouts map[*catalog.Column]Layout
	// Catalog is the workload's, with the foreign keys that the plans show and the schema does not declare. The counts are of its tables.
	Catalog *catalog.Snapshot
	// Sizes holds the number of rows of each table that has storage, and FullSizes that at a scale of 1.
	Sizes, FullSizes map[*catalog.Table]int64
}

// analyser holds the state for one query, or for one table's rules.
type analyser struct {
	schema    *schema
	query     *workload.Query
	statement *statement
	subplans  map[string]*plan.Node
	// unions holds the Append that each member belongs to.
	unions map[*plan.Node]*plan.Node
	// prefixes holds, for an ordered input that was stopped early, how many rows were read.
	prefixes map[*plan.Node]float64
	// stops holds, for one that a repeated LIMIT stopped, where each run ended.
	stops map[*plan.Node]*stop
	// present holds, for a scan that ended at the first NULL, that column.
	present map[*plan.Node]string
	// lookups holds, for the inner side of a left join that finds at most one row, that side in each partition.
	lookups map[*view.Source][]*view.Block
	windows map[*plan.Node]*windowShape
	// numbered holds the partition of each row_number().
	numbered map[*view.Expr]*partition
	trees    map[string]*pg.Node
	folds    map[foldKey]string

	// buffers is the number of pages that the whole query touched.
	buffers          float64
	described, depth int

	constraints, hints []*view.Constraint
	skipped            []workload.Outcome
	layouts            map[*catalog.Column]Layout
}

func newAnalyser(schema *schema, query *workload.Query) *analyser {
	return &analyser{
		schema: schema, query: query, statement: readStatement(query, schema),
		subplans: map[string]*plan.Node{}, unions: map[*plan.Node]*plan.Node{}, windows: map[*plan.Node]*windowShape{}, numbered: map[*view.Expr]*partition{},
		prefixes: map[*plan.Node]float64{}, stops: map[*plan.Node]*stop{}, present: map[*plan.Node]string{},
		lookups: map[*view.Source][]*view.Block{}, folds: map[foldKey]string{}, trees: map[string]*pg.Node{}, layouts: map[*catalog.Column]Layout{},
	}
}

// Workload analyses every query. With a scale below 1, large tables and their counts shrink to that share.
func Workload(w *workload.Workload, scale float64) *Analysis {
	schema := newSchema(w.Catalog)
	result, hinted := readPlans(schema, w.Queries)
	if keyed := withUndeclaredKeys(schema, result.Constraints); keyed != nil {
		schema = newSchema(keyed)
		result, hinted = readPlans(schema, w.Queries)
	}
	result.Sizes = sizes(result.Catalog, result.Constraints)
	result.Constraints = append(result.Constraints, hints(schema, result.Constraints, hinted, result.Sizes)...)
	result.FullSizes = maps.Clone(result.Sizes)
	leaveRoomForKeys(result.Catalog, result.FullSizes)
	if scale > 0 && scale < 1 {
		result.shrink(scale)
	}
	leaveRoomForKeys(result.Catalog, result.Sizes)
	result.Constraints = append(result.Constraints, roomForPartitions(result.Catalog, result.Sizes)...)
	return result
}

// readPlans returns the counts that the plans show, and the hints that only their operators tell.
func readPlans(schema *schema, queries []*workload.Query) (result *Analysis, hinted []*view.Constraint) {
	result = &Analysis{Catalog: schema.Snapshot, Layouts: map[*catalog.Column]Layout{}}
	var found []*view.Constraint
	for _, query := range slices.SortedStableFunc(slices.Values(queries), func(a, b *workload.Query) int { return a.CapturedAt.Compare(b.CapturedAt) }) {
		for _, part := range partsOf(query) {
			a := newAnalyser(schema, part)
			a.layouts = result.Layouts
			a.run()
			found, hinted = append(found, a.constraints...), append(hinted, a.hints...)
			result.Skipped = append(result.Skipped, a.skipped...)
		}
	}
	result.Constraints = subtractKnown(merge(found))
	return result, hinted
}

// partsOf returns a query for each plan that has counts. An estimate is used only where there is nothing else.
func partsOf(query *workload.Query) (parts []*workload.Query) {
	if len(query.Parts) == 0 || query.Source != workload.FromEstimate {
		parts = append(parts, query)
	}
	for _, part := range query.Parts {
		own := workload.Query{ID: query.ID, Plan: part.Plan, CapturedAt: query.CapturedAt}
		if part.Whole {
			own.SQL, own.Params = query.SQL, query.Params
		}
		parts = append(parts, &own)
	}
	return parts
}

func (a *analyser) run() {
	if len(a.query.Plan) == 0 {
		a.skip("plan", "all row counts", "no plan was captured")
		return
	}
	captured, err := plan.Parse(a.query.Plan)
	if err == nil {
		captured.Root.Walk(func(n *plan.Node) {
			if len(inputs(n)) < leastInputs[n.Type] {
				err = fmt.Errorf("the plan's %s lacks an input", n.Type)
			}
		})
	}
	switch {
	case err != nil:
		a.skip("plan", "all row counts", err.Error())
	case !captured.Measured():
		a.skip("plan", "all row counts", "the plan is an estimate, so the rows follow the statistics and the estimates alone")
		captured.Root.Walk(a.registerSubplan)
		a.meetEstimates(captured.Root)
	default:
		captured.Root.Walk(a.registerSubplan)
		addWorkersBlocks(captured.Root, 1)
		a.buffers = captured.Root.Buffers()
		a.visit(captured.Root, scope{driver: []branch{{share: 1}}, repeats: 1, processes: 1})
	}
}

// variant returns a copy of an operator to change, which reads as far as the operator does.
func (a *analyser) variant(n *plan.Node) *plan.Node {
	copied := *n
	if read, cut := a.prefixes[n]; cut {
		a.prefixes[&copied] = read
	}
	a.stops[&copied], a.present[&copied] = a.stops[n], a.present[n]
	return &copied
}

func (a *analyser) skip(kind, description, reason string) {
	outcome := workload.Outcome{Queries: []string{a.query.ID}, Kind: kind, Description: description, High: -1, Status: workload.NotModelled, Reason: reason}
	if !slices.ContainsFunc(a.skipped, func(o workload.Outcome) bool { return o.Description == description }) {
		a.skipped = append(a.skipped, outcome)
	}
}

// merge makes one constraint of those that count the same view, given oldest first.
func merge(constraints []*view.Constraint) []*view.Constraint {
	var merged []*view.Constraint
	byKey := map[string]*view.Constraint{}
	for _, c := range constraints {
		key := c.Key()
		kept := byKey[key]
		if kept == nil {
			byKey[key] = c
			merged = append(merged, c)
			continue
		}
		low, high := max(kept.Low, c.Low), min(kept.High, c.High)
		switch {
		case low <= high:
			if low == c.Low && high == c.High {
				kept.Likely = max(kept.Likely, c.Likely)
			}
			kept.Low, kept.High = low, high
		case c.Firmness > kept.Firmness:
			kept.Low, kept.High = c.Low, c.High
		case c.Firmness == kept.Firmness:
			// Halfway between the two is the nearest fit. The outcome still counts as missed.
			kept.Conflict = fmt.Sprintf("query %s saw %s and query %s saw %s", kept.Queries[0], span(kept), c.Queries[0], span(c))
			kept.Low = math.Round((low + high) / 2)
			kept.High = kept.Low
		}
		if c.Rejected != nil && (kept.Rejected == nil || *c.Rejected < *kept.Rejected) {
			kept.Rejected = c.Rejected
		}
		kept.Rounded = kept.Rounded || c.Rounded
		kept.Firmness = max(kept.Firmness, c.Firmness)
		if !slices.Contains(kept.Queries, c.Queries[0]) {
			kept.Queries = append(kept.Queries, c.Queries[0])
		}
	}
	return merged
}

// subtractKnown takes out of a union the branches that are counted on their own.
// What is left of a left join, say, is then the number of rows with no match.
func subtractKnown(constraints []*view.Constraint) []*view.Constraint {
	known := map[string]*view.Constraint{}
	for _, c := range constraints {
		if c.Measure == view.Rows && len(c.Terms) == 1 && c.Firmness == view.Observed && c.High-c.Low <= narrow {
			known[c.Terms[0].Key()] = c
		}
	}
	for _, c := range constraints {
		for i := len(c.Terms) - 1; i >= 0 && c.Measure == view.Rows && c.Having == nil && len(c.Terms) > 1; i-- {
			part := known[c.Terms[i].Key()]
			// A part that is only known to a range widens what is left, so that is done once at most.
			if part == nil || part.Low > c.High || part.Low < part.High && len(c.Terms) > 2 {
				continue
			}
			c.Low, c.High = max(0, c.Low-part.High), c.High-part.Low
			c.Terms = slices.Delete(c.Terms, i, i+1)
		}
	}
	return constraints
}

// narrow is the width of a range that rounding among a few parallel processes leaves.
const narrow = 8

func span(c *view.Constraint) string {
	switch {
	case math.IsInf(c.High, 1):
		return fmt.Sprintf("at least %.0f", c.Low)
	case c.Low == c.High:
		return fmt.Sprintf("%.0f", c.Low)
	}
	return fmt.Sprintf("%.0f to %.0f", c.Low, c.High)
}
