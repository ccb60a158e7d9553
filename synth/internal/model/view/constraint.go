package view

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Measure says what a constraint counts.
type Measure string

// The measures.
const (
	Rows       Measure = "rows"
	Distinct   Measure = "distinct"   // different outputs
	Duplicates Measure = "duplicates" // rows less different outputs
	Passing    Measure = "passing"    // groups that pass the Having
	Placed     Measure = "placed"     // rows that have one of the Places among those with their outputs
)

// Places is a range of row numbers, counted from 1.
type Places struct{ First, Last float64 }

// Firmness ranks constraints for when they cannot all hold.
type Firmness int

// The ranks, in rising order.
const (
	Hint     Firmness = iota // derived, to leave a later table room; never reported
	Weak                     // a count that dead rows or page layout blur
	Observed                 // a count that a plan shows
	Hard                     // a key or a CHECK
)

// Constraint asks that a count lie between Low and High.
type Constraint struct {
	Measure Measure
	// Terms are counted together, as by UNION ALL.
	Terms     []Term
	Low, High float64 // High is +Inf for a lower bound
	Places    Places
	// Having is set on a count of the groups that pass a test, if it can be kept as running totals too.
	Having *Having
	// Likely is where in a wide range the count probably lay, from 0 at Low to 1 at High. Zero if nothing tells.
	Likely float64
	// Rejected, if set, is the few rows that a filter threw away beside these. A small miss is large for them.
	Rejected *float64
	// Rounded is set when the range comes from a rounded mean, and Tied when its ends lie exactly between two printed numbers.
	Rounded, Tied bool
	// Stops is set on the rows that a LIMIT waited for. With one too few the copy reads on, and nothing tells how far.
	Stops bool
	// Descendants is set on the count of a recursive query's last level: the rows of all its levels but the first.
	Descendants float64
	// Waits is set on a count of groups that is not to be lowered until the parents have been revisited.
	Waits    bool
	Firmness Firmness
	// Kind and Name are for people. Name is set for a Hard constraint.
	Kind, Name string
	Queries    []string
	// Conflict names another count of the same view that this one replaced.
	Conflict string
}

// Having is a test of each group's totals.
type Having struct {
	// Terms holds the groups' rows. Their outputs are so many Keys, and then what the row adds to each total.
	Terms []Term
	Keys  int
	// Distinct marks the totals that count different values instead.
	Distinct []bool
	Test     *Expr
}

// CountedPlaces returns which of the rows that have the same outputs count.
func (c *Constraint) CountedPlaces() Places {
	switch c.Measure {
	case Distinct:
		return Places{1, 1}
	case Duplicates:
		return Places{2, math.Inf(1)}
	}
	return c.Places
}

// ByTotals returns the same count in the terms of its Having.
func (c *Constraint) ByTotals() *Constraint {
	totalled := *c
	totalled.Measure, totalled.Terms = Passing, c.Having.Terms
	return &totalled
}

// The Kind of a count of the heap pages on which rows lie, and of one that no plan shows.
const (
	PagesKind = "pages"
	HintKind  = "hint"
)

// Term is one block of a constraint. Share is the part of the count that it is expected to give.
type Term struct {
	*Block
	Share float64
}

// Miss returns how far a count is above (positive) or below (negative) the range.
func Miss(count, low, high float64) float64 {
	count = math.Round(count)
	return count - min(max(count, low), high)
}

// smoothing is added to both sides of a ratio, so that 1 row for 3 is not a threefold miss.
const smoothing = 10

var weights = map[Firmness]float64{Hard: 1e9, Observed: 1, Weak: 0.003, Hint: 1e-6}

// Weight says how much the constraint's miss counts beside others of the same ratio.
// A count over few tables ranks higher, since it has fewer other ways to be met, and the counts above it rest on it.
func (c *Constraint) Weight() float64 {
	return weights[c.Firmness] / float64(len(c.Terms[0].Tables()))
}

// Loss grows with the square of a small distance, so that the search can pass through small misses, but hardly with a large one.
// So a count that is far off takes little from those that are met.
func (c *Constraint) Loss(count, low, high float64) float64 {
	miss := Miss(count, low, high)
	if miss == 0 || c.Firmness == Hard {
		return math.Abs(miss)
	}
	const knee, step = 0.1, 0.03
	d := (c.Distance(count, low, high) + min(c.Cliff(miss), step)) / knee
	return math.Log1p(d*d) * knee * knee
}

// Cliff returns the further distance at which a plan shows a miss, if it then prints another mean.
func (c *Constraint) Cliff(miss float64) float64 {
	if !c.Rounded || math.IsInf(c.High, 1) || math.Abs(miss) <= c.Margin() {
		return 0
	}
	return min((c.High-c.Low)/(c.Low+c.High+smoothing), 0.5)
}

// Margin returns how far within a rounded range the count should stay. At its very end the mean could be printed either way,
// and a small mean also tips over if the number of loops is a little off.
func (c *Constraint) Margin() float64 {
	switch width := c.High - c.Low; {
	case !c.Rounded || math.IsInf(width, 1) || width <= 10 && (!c.Tied || width < 2):
		return 0
	case width > c.High/4:
		return math.Ceil(width / 30)
	default:
		return math.Ceil(width / 500)
	}
}

// Distance returns the logarithm of the ratio by which a count lies outside the range.
// So 0 rows for 5 is further off than 900 for 1,000.
func (c *Constraint) Distance(count, low, high float64) float64 {
	miss := Miss(count, low, high)
	if miss == 0 {
		return 0
	}
	lesser := math.Round(count) - max(miss, 0)
	if c.Rejected != nil {
		lesser = min(lesser, *c.Rejected-max(miss, 0))
	}
	return math.Log1p(math.Abs(miss) / (max(lesser, 0) + smoothing))
}

// Price returns the cost of a squared miss in an integer program. Dividing by the target, as a chi-square
// does, makes small counts matter without letting them block every step towards a large one.
func (c *Constraint) Price() float64 {
	switch c.Firmness {
	case Hard:
		return 1e9
	case Observed:
		return 1 / (c.Low + smoothing)
	case Weak:
		return 0.01 / (c.Low + smoothing)
	}
	return 0.01 / ((c.Low + smoothing) * (c.Low + smoothing)) // a hint's whole miss is worth less than one row of another count
}

// Reads returns the tables that the constraint reads.
func (c *Constraint) Reads() map[*catalog.Table]bool {
	read := map[*catalog.Table]bool{}
	for _, term := range c.Terms {
		for _, table := range term.Tables() {
			read[table] = true
		}
	}
	return read
}

// Key is equal for constraints that count the same thing.
func (c *Constraint) Key() string {
	keys := make([]string, len(c.Terms))
	for i, term := range c.Terms {
		keys[i] = term.Key()
	}
	slices.Sort(keys)
	return fmt.Sprint(c.Measure, c.Places) + strings.Join(keys, "|")
}
