// Package allocate places a table's dimensions so that the counts which are linear in its rows hold.
//
// Each dimension goes through two integer programs. Fusion bends its
// distribution as little as possible to meet the counts that depend on it
// alone. Allocation then decides how many rows of each class, as the earlier
// dimensions left them, get a code of each of its classes.
//
// With r a class of rows, k a class of codes, x[r,k] the unknown rows and w the
// scaling factors, a count n is the paper's rule (3): the sum of w[r]*w[k]*x[r,k]
// is n. Each class of rows keeps its total, which is rule (4). With factors of 0
// and 1 these are rules (1) and (2). A column is treated like a foreign key, so
// the same program binds values to rows for a conjunction.
package allocate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

// Allocator places the dimensions of one table.
type Allocator struct {
	State  *livecount.State
	Solver solver.Solver
	Random *rand.Rand
	// Gentle leaves a join short rather than skew this table for it, since the other side can still change.
	Gentle bool
	// SharedValues evaluates a field, so that overlapping foreign keys can agree.
	SharedValues func(table.Field) ([]float64, error)
}

// Run places every stored dimension that is not yet placed.
func (a *Allocator) Run(ctx context.Context) error {
	keys := uniqueKeys(a.State)
	for _, key := range keys {
		a.confine(key)
	}
	for _, dim := range a.order(keys) {
		if err := a.place(ctx, dim, keys); err != nil {
			return fmt.Errorf("placing %s.%s: %w", dim.Table.Def.Name, dim.Column.Name, err)
		}
	}
	return nil
}

// order puts first the dimensions that have least freedom: those in physical order, then foreign keys.
func (a *Allocator) order(keys []uniqueKey) []*table.Dim {
	dims := slices.DeleteFunc(slices.Clone(a.State.Table.Dims), func(dim *table.Dim) bool { return dim.Placed })
	rank := func(dim *table.Dim) int {
		switch {
		case overlaps(dim):
			return 3
		case dim.Order.Strict:
			return -1
		case dim.Order.Sorted > 0.5:
			return 0
		case dim.Ref != nil:
			return 1
		}
		return 2
	}
	// A later one is moved to suit the earlier, so the order that scans rely on goes first. A column can be coupled only with a placed key's parent.
	firmness := func(dim *table.Dim) float64 {
		switch {
		case rank(dim) != 0:
			return 0
		case dim.Order.Strays > 0:
			return 2 + dim.Order.Sorted
		case dim.Ref != nil:
			return 2
		}
		return dim.Order.Sorted
	}
	slices.SortStableFunc(dims, func(x, y *table.Dim) int { return cmp.Or(rank(x)-rank(y), cmp.Compare(firmness(y), firmness(x))) })
	for _, key := range keys {
		// The dimension that tells a group's rows apart must come after those that make the groups.
		from := slices.Index(dims, key.within)
		to := from
		for i, dim := range dims {
			if slices.Contains(key.groups, dim) && rank(dim) < 3 {
				to = max(to, i)
			}
		}
		if from >= 0 {
			dims = slices.Insert(slices.Delete(dims, from, from+1), to, key.within)
		}
	}
	return dims
}

func (a *Allocator) place(ctx context.Context, dim *table.Dim, keys []uniqueKey) error {
	dim.NoteUsual()
	if err := a.fuse(ctx, dim); err != nil {
		return err
	}
	wanted := dim.Counts
	dim.Place()
	if overlaps(dim) || slices.ContainsFunc(keys, func(key uniqueKey) bool { return key.within == dim }) {
		pools, err := a.poolsOf(dim)
		if err != nil {
			return err
		}
		if separated := a.separate(dim, wanted, keys, pools); overlaps(dim) {
			a.agree(dim, wanted, pools, separated)
			return nil
		} else if separated {
			return nil
		}
	}
	a.spread(dim, wanted, keys)
	a.couple(dim)
	if err := a.allocate(ctx, dim); err != nil {
		return err
	}
	a.pointBackwards(dim)
	a.nudge(dim)
	return nil
}

// demand is what one constraint asks of the dimension being placed.
type demand struct {
	own       *livecount.Factor
	placed    []*livecount.Factor
	low, high int64
	weight    float64
}

// demands lists the counts that bear on a dimension, given which others are placed. A count that
// also depends on something else gives a lower bound: it needs at least that many rows to choose from.
func (a *Allocator) demands(dim *table.Dim, placed func(*table.Dim) bool) []demand {
	var demands []demand
	for _, tally := range a.State.Tallies {
		o := tally.AsProduct()
		if o == nil || len(tally.Terms) > 1 && tally.Measure != view.Rows {
			continue
		}
		d := demand{own: o.Factor(dim), weight: min(tally.Price(), 1000), low: int64(max(0, tally.AimLow-tally.Count)), high: solver.Unbounded}
		complete := o.Linear
		for _, f := range o.Factors {
			switch {
			case slices.ContainsFunc(f.Weights, func(w float64) bool { return w != math.Floor(w) }):
				d.own = nil
			case f == d.own:
			case placed(f.Classes.Dim):
				d.placed = append(d.placed, f)
			default:
				complete = false
			}
		}
		if complete && !math.IsInf(tally.AimHigh, 1) {
			d.high = max(d.low, int64(tally.AimHigh-tally.Count))
		}
		if d.own != nil && (complete || o.AtMostOne && d.low > 0) {
			demands = append(demands, d)
		}
	}
	return demands
}

func holds(rules []solver.Rule, values []int64) bool {
	return !slices.ContainsFunc(rules, func(rule solver.Rule) bool {
		sum := int64(0)
		for _, term := range rule.Terms {
			sum += term.Factor * values[term.Variable]
		}
		return sum < rule.Low || sum > rule.High
	})
}

// keepWeight prices a change in a distribution below any miss of a count.
func keepWeight(demands []demand) float64 {
	return slices.MinFunc(demands, func(a, b demand) int { return cmp.Compare(a.weight, b.weight) }).weight / 100
}

// pointBackwards makes each row of a self-referencing table refer to an earlier one.
func (a *Allocator) pointBackwards(dim *table.Dim) {
	if dim.Ref == nil || !dim.Ref.Self {
		return
	}
	for row := range int32(dim.Table.Rows) {
		code := dim.Codes.Get(row)
		if dim.Allows(row, code) {
			continue
		}
		_, at := dim.Ref.Row(code)
		first, beside := code-uint32(at), code
		if dim.Order.Run > 1 && row > 0 && !dim.Unique { // another parent would take the row out of its run
			if beside = dim.Codes.Get(row - 1); dim.Codes.Get(at) == 0 {
				dim.KeepRoot(at)
				continue
			} else if beside == 0 {
				beside = code
			}
		}
		// Scaling keeps the skew towards early rows that the statistics show.
		earlier := first + uint32(int64(at)*int64(row)/int64(dim.Table.Rows))
		for _, code := range []uint32{beside, earlier, 0, first + uint32(row)} {
			if dim.Allows(row, code) {
				dim.Codes.Set(row, code)
				break
			}
		}
	}
}
