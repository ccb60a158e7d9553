package verify

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

const (
	// smoothing is added to both sides of a ratio, so that 1 row against 3 is not a threefold miss.
	smoothing = 10
	// spillRatio is what an operator counts as when it spills to disk on one side only.
	spillRatio = 1.5
	// keyShare is the share of production's time from which an operator counts toward the latency error.
	keyShare = 0.05
)

// Comparison is the distance between production's plan and the copy's. A figure that
// was not measured is nil.
type Comparison struct {
	Plan            Match       `json:"plan,omitempty"`
	FirstDifference *Difference `json:"first_difference,omitempty"`
	Errors
	// WorstRatio is the largest ratio, at any one operator, of rows returned, rows discarded or loops.
	WorstRatio *float64 `json:"worst_ratio"`
	// Work lists what differs besides rows, and Unmeasured what could not be compared.
	Work       []WorkDifference `json:"work_differences,omitempty"`
	Unmeasured []string         `json:"unmeasured,omitempty"`
	// TimeRatio is the copy's execution time over production's.
	TimeRatio    *float64 `json:"time_ratio"`
	ProductionMS float64  `json:"production_ms,omitempty"`
	CopyMS       float64  `json:"copy_ms,omitempty"`

	Production []Operator `json:"-"`
	Copy       []Operator `json:"-"`
	// Ratios has each operator's ratio when the plans are identical and measured, and 0 where it has none.
	Ratios []float64 `json:"-"`
}

// Errors holds the paper's relative errors: RE_card for three kinds of operator, and RE_latency.
type Errors struct {
	Scan    *float64 `json:"scan_error"`
	Join    *float64 `json:"join_error"`
	Group   *float64 `json:"group_error"`
	Latency *float64 `json:"latency_error"`
}

// Conditions says how the copy is known to differ from production.
type Conditions struct {
	OtherVersion bool
	// Scales is nil for a copy of full size.
	Scales Scales
}

// Compare measures runs of a query on the copy against its captured plan. Row counts come from
// the last run, and times are medians.
func Compare(captured *plan.Plan, runs []*plan.Plan, conditions Conditions) Comparison {
	root := func(p *plan.Plan) *plan.Node {
		if conditions.OtherVersion {
			return portable(p.Root)
		}
		return p.Root
	}
	last := runs[len(runs)-1]
	production, replica := root(captured), root(last)
	c := Comparison{
		Plan: Identical, FirstDifference: firstDifference(production, replica),
		Production: Operators(production), Copy: Operators(replica),
		ProductionMS: elapsed(captured), CopyMS: medianOf(runs, elapsed),
	}
	timed := conditions.Scales == nil && c.ProductionMS > 0 && c.CopyMS > 0
	if timed {
		c.TimeRatio = new(c.CopyMS / c.ProductionMS)
	}
	if c.FirstDifference != nil {
		if c.Plan = Different; sameJoinOrder(production, replica) {
			c.Plan = SameJoinOrder
		}
		return c
	}
	if !captured.Measured() || !last.Measured() {
		return c
	}
	c.compareRows(conditions.Scales)
	var samples [][]Operator
	for _, run := range runs {
		if tree := root(run); firstDifference(production, tree) == nil {
			samples = append(samples, Operators(tree))
		}
	}
	for i := range c.Copy {
		c.Copy[i].Share = medianOf(samples, func(sample []Operator) float64 { return sample[i].Share })
	}
	if timed {
		c.compareTimeShares()
	}
	if conditions.Scales != nil {
		c.Unmeasured = []string{"buffers", "time"}
		return c
	}
	c.compareWork(captured, last)
	c.compareTimeParts(captured, runs)
	return c
}

// elapsed returns a run's execution time, which auto_explain gives only as the root's.
func elapsed(p *plan.Plan) float64 { return cmp.Or(p.ExecutionTime, p.Root.TotalTime) }

func medianOf[T any](items []T, figure func(T) float64) float64 {
	values := make([]float64, len(items))
	for i, item := range items {
		values[i] = figure(item)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// errorSum adds up a relative error: the sum of gaps over the sum of production's counts.
type errorSum struct {
	gap, total float64
	seen       bool
}

func (s errorSum) value() *float64 {
	if !s.seen {
		return nil
	}
	return new(s.gap / max(s.total, 1))
}

func (c *Comparison) compareRows(scales Scales) {
	var scans, joins, groups errorSum
	scaling := scales.of(c.Production[0].Node)
	c.Ratios = make([]float64, len(c.Production))
	for i, production := range c.Production {
		replica := c.Copy[i]
		// Among workers, a spill depends on how the rows happened to be split.
		if scales == nil && production.Processes == 1 && production.Spills() != replica.Spills() {
			c.Ratios[i] = spillRatio
		}
		var sum *errorSum
		switch {
		case isJoin(production.Node):
			sum = &joins
		case isScan(production.Node):
			sum = &scans
		case isGroup(production.Node) && production.Processes == 1: // so do a worker's groups
			sum = &groups
		default:
			continue
		}
		expected, gap, ratio := compareOperator(production, replica, scaling(production.Node))
		*sum = errorSum{sum.gap + gap, sum.total + expected, true}
		c.Ratios[i] = max(c.Ratios[i], ratio)
	}
	c.Scan, c.Join, c.Group = scans.value(), joins.value(), groups.value()
	c.WorstRatio = new(max(1, slices.Max(c.Ratios)))
}

// compareOperator returns the rows that the copy should have returned, its gap to that, and
// the worst ratio among the operator's figures.
func compareOperator(production, replica Operator, scaling scaling) (expected, gap, ratio float64) {
	ratio = 1
	loops := replica.Loops
	if production.Processes > 1 && max(production.Loops, loops) <= float64(production.Processes) {
		// Each process that got to a part that is not parallel has repeated the same work.
		if !production.ParallelAware && production.Rows.Mean == replica.Rows.Mean {
			loops = production.Loops
		}
	} else {
		want := scaling.loops.expect(production.Loops, loops)
		ratio = (max(want, loops) + smoothing) / (min(want, loops) + smoothing)
	}
	figure := func(productionMean, copyMean, step float64) (want, gap float64) {
		got := copyMean * loops
		want = scaling.rows.expect(productionMean*production.Loops, got)
		gap = math.Abs(want - got)
		// A mean over several loops was rounded when it was printed.
		if most := max(production.Loops*scaling.loops.low, loops); most > 1 {
			gap = max(0, gap-step/2*most)
		}
		ratio = max(ratio, 1+gap/(min(want, got)+smoothing))
		return want, gap
	}
	figure(production.RemovedByFilter, replica.RemovedByFilter, 1)
	figure(production.RemovedByJoinFilter, replica.RemovedByJoinFilter, 1)
	expected, gap = figure(production.Rows.Mean, replica.Rows.Mean, max(production.Rows.Step(), replica.Rows.Step()))
	return expected, gap, ratio
}

func (c *Comparison) compareTimeShares() {
	var gap, total float64
	for i, production := range c.Production {
		if production.Share >= keyShare {
			gap += math.Abs(production.Share - c.Copy[i].Share)
			total += production.Share
		}
	}
	if total > 0 {
		c.Latency = new(gap / total)
	}
}
