package view

import (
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
)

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
	// Likely is where in a wide range the count probably lay, from 0 at Low to 1 at High. Zero if nothing tells.
	Likely float64
	// Rejected, if set, is the few rows that a filter threw away beside these. A small miss is large for them.
	Rejected *float64
	// Rounded is set when the range comes from a rounded mean, and Tied when its ends lie exactly between two printed numbers.
	Rounded, Tied bool
	Firmness      Firmness
	// Kind and Name are for people. Name is set for a Hard constraint.
	Kind, Name string
	Queries    []string
	// Conflict names another count of the same view that this one replaced.
	Conflict string
}

// PagesKind is the Kind of a count of the heap pages on which rows lie.
const PagesKind = "pages"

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
func (c *Constraint) Weight() float64 { return weights[c.Firmness] }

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
	return string(c.Measure) + strings.Join(keys, "|")
}
