package rowfit

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
)

var errCrossesSlices = errors.New("it pairs rows of different slices: a larger --slice-rows fits it")

// spareWeight is what a value with no rows counts for, beside one row, when a count is shared among the slices.
const spareWeight = 1e-6

// quota shares a constraint's count among the slices. What the first slice leaves is dealt out to the later ones.
type quota struct {
	tally *livecount.Tally
	// kinds and parts hold, for each term, how it relates to the slices and the part of it that each should give.
	kinds []slicing.Kind
	parts [][]float64
	// latest is the last task that was scheduled to add to the count.
	latest *task

	// low and high bound the count at the end of the current slice. final is set if the first slice has all of it.
	low, high float64
	final     bool
	// headStart is how much of the count the first slice takes on, if its part is less.
	headStart float64
	// inFirst is what the first slice gave, beside what a later slice's tally begins with.
	inFirst float64
	// possible is how many different keys there can be, if the slices share them.
	possible float64
}

func (f *fitter) quotas(ctx context.Context, constraints []*view.Constraint) ([]*quota, error) {
	var quotas []*quota
	for _, c := range constraints {
		if c.Having != nil && !slices.ContainsFunc(c.Terms, func(term view.Term) bool { return slices.ContainsFunc(term.Tables(), f.plan.Sliced) }) {
			c = c.ByTotals()
		}
		q := &quota{tally: livecount.NewTally(c)}
		for i, term := range c.Terms {
			if c.Firmness == view.Hard && len(c.Terms) > 1 {
				c.Terms[i].Share = f.passingRows(ctx, term.Block) + 1
			}
			kind := f.plan.Classify(term.Block, c.Firmness)
			parts, err := f.sliceParts(ctx, term.Block, kind)
			if err != nil {
				return nil, err
			}
			q.parts, q.kinds = append(q.parts, parts), append(q.kinds, kind)
			// A rule is still kept within each slice. The loader removes rows that break it across them.
			shares := c.Measure != view.Rows && kind != slicing.First && !f.plan.OwnKeys(term.Block)
			if kind == slicing.Crossing && c.Firmness != view.Hard || shares && c.Measure == view.Placed {
				q.tally.Err = errCrossesSlices
			}
			q.tally.SharesKeys = q.tally.SharesKeys || shares
		}
		quotas = append(quotas, q)
	}
	f.giveHeadStarts(quotas)
	return quotas, nil
}

// passingRows estimates from the statistics how many rows of a block's first table pass its conditions.
func (f *fitter) passingRows(ctx context.Context, block *view.Block) float64 {
	all := float64(f.Sizes[block.Sources[0].Table])
	rows := all
	for _, cond := range block.Conds {
		if cond.Op == view.Leaf && f.field(cond).Dim != nil && f.field(cond).Dim.Ref == nil {
			if passing, err := f.passingBySlice(ctx, f.field(cond).Dim, cond.SQL); err == nil { // a failure recurs when the count is compiled
				rows *= sum(passing) / max(all, 1)
			}
		}
	}
	return rows
}

// sliceParts returns each slice's part of a count. They are even, unless it picks values that are each in one slice only.
func (f *fitter) sliceParts(ctx context.Context, block *view.Block, kind slicing.Kind) ([]float64, error) {
	parts := make([]float64, f.slice.Count)
	if kind == slicing.First {
		parts[0] = 1
		return parts, nil
	}
	for i := range parts {
		parts[i] = 1
	}
	for _, test := range f.apartTests(nil, block) {
		passing, err := f.passingBySlice(ctx, f.apartOrigin(test), test.SQL)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		// A failure recurs when the count is compiled, and is reported there.
		if err == nil && slices.Max(passing) > 0 {
			for i := range parts {
				parts[i] *= max(passing[i]/slices.Max(passing), spareWeight*spareWeight)
			}
		}
	}
	total := sum(parts)
	for i := range parts {
		parts[i] /= total
	}
	return parts, nil
}

// apartTests appends a block's conditions on columns that are kept apart, those under EXISTS too.
// It joins the ones on a column, since each end of a range lets in rows of all slices, and both together may not.
func (f *fitter) apartTests(tests []*view.Expr, block *view.Block) []*view.Expr {
	for _, cond := range block.Conds {
		if cond.Op == view.Exists && len(cond.Parts) == 1 && cond.Correlated() {
			tests = f.apartTests(tests, cond.Parts[0])
		} else if f.apartOrigin(cond) == nil {
			continue
		} else if at := slices.IndexFunc(tests, func(test *view.Expr) bool { return test.Source == cond.Source && test.Column == cond.Column }); at >= 0 {
			tests[at].SQL = "(" + tests[at].SQL + ") AND (" + cond.SQL + ")"
		} else {
			tests = append(tests, &view.Expr{Op: view.Leaf, Source: cond.Source, Column: cond.Column, SQL: cond.SQL})
		}
	}
	return tests
}

// apartOrigin returns the column that a condition tests, if each of its values is in one slice only.
func (f *fitter) apartOrigin(cond *view.Expr) *table.Dim {
	if cond.Op != view.Leaf || !f.plan.Sliced(cond.Source.Table) || f.followsWhole(f.field(cond)) {
		return nil
	}
	if dim := origins(f.field(cond), 0)[0]; f.plan.Apart(dim.Table.Def, dim.Column.Name) {
		return dim
	}
	return nil
}

// followsWhole reports whether a field has no single origin, or reaches it through a table that all slices share.
func (f *fitter) followsWhole(field table.Field) bool {
	for range maxKeyChain {
		if field.Dim == nil || !f.plan.Sliced(field.Dim.Table.Def) || field.Dim.Ref != nil && len(field.Dim.Ref.Parents) > 1 {
			return true
		}
		if field.Dim.Ref == nil {
			return false
		}
		field = field.Dim.Ref.Parents[0].Fields[field.Parent]
	}
	return true
}

type conditionOn struct {
	column *catalog.Column
	sql    string
}

// passingBySlice returns how many rows of each slice pass a condition on a column that is kept apart.
func (f *fitter) passingBySlice(ctx context.Context, dim *table.Dim, sql string) ([]float64, error) {
	key := conditionOn{dim.Column, sql}
	if passing, known := f.passing[key]; known {
		return passing, nil
	}
	whole, err := f.domain(ctx, dim)
	if err != nil {
		return nil, err
	}
	passing := make([]float64, f.slice.Count)
	for i := range passing {
		domain := whole.Slice(column.Slice{Index: int64(i), Count: f.slice.Count}, true)
		results, err := f.oracle.Eval(ctx, domain, sql)
		if err != nil {
			return nil, err
		}
		for _, run := range domain.Runs() {
			for _, result := range results[run.First:][:run.Len] {
				if result == 1 {
					passing[i] += max(float64(run.Rows)/float64(run.Len), spareWeight)
				}
			}
		}
	}
	f.passing[key] = passing
	return passing, nil
}

// begin sets the range for a slice.
func (q *quota) begin(slice column.Slice) {
	t := q.tally
	if q.low, q.high = t.Low, t.High-t.Margin(); q.low > 0 {
		q.low += t.Margin()
	}
	weights := make([]float64, slice.Count)
	for i, term := range t.Terms {
		for at, part := range q.parts[i] {
			weights[at] += max(term.Share, spareWeight) * part
		}
	}
	switch later := sum(weights[1:]); {
	case later == 0:
		q.final = true
	case slice.Index > 0:
		low, high := q.low-q.inFirst-t.Count, q.high-q.inFirst-t.Count
		if t.SharesKeys && !q.chained() {
			low, high = withRepeats(low, high, q.possible-t.Count, float64(slice.Count-1))
		}
		low, high = deal(low, weights[1:], slice.Index-1), deal(high, weights[1:], slice.Index-1)
		q.low, q.high = t.Count+low, t.Count+max(low, high)
	default:
		low, high := partWay(0, q.low, q.high, weights[0]/(weights[0]+later))
		if q.low = max(low, min(q.low, q.headStart)); !t.SharesKeys { // else the later slices may find the same keys again
			q.high = max(high, min(q.high, q.headStart))
		}
	}
}

// deal returns one party's share of a number, in whole units that add up to it. Among equal parties
// the odd units go to the earliest, so none gets more of a count than of a larger one that includes it.
func deal(total float64, weights []float64, party int64) float64 {
	if total = max(math.Round(total), 0); math.IsInf(total, 1) {
		return total
	}
	unit := total / sum(weights)
	own, ownRest := math.Modf(weights[party] * unit)
	for i, weight := range weights {
		whole, rest := math.Modf(weight * unit)
		if total -= whole; rest > ownRest || rest == ownRest && int64(i) < party {
			total--
		}
	}
	return own + min(max(total, 0), 1)
}

func sum(numbers []float64) (total float64) {
	for _, n := range numbers {
		total += n
	}
	return total
}
