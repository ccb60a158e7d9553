package repair

import (
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// boldness ranks moves by what they give up.
type boldness int

const (
	keepOrder         boldness = iota // swaps that leave the physical order of the values as it is
	keepDistributions                 // swaps in columns that are loosely ordered, and trading all the children of two parents
	bendFanOut                        // another parent for a row
	bendDistributions                 // another value for a row
	breakOrder                        // any change to a column that is in physical order
	never                             // such a change under a BRIN index
)

type action int

const (
	swap           action = iota // two rows trade codes
	set                          // a row takes another code
	relabel                      // two codes trade all their rows
	setGroup                     // all rows that share a code in one dimension take other codes in a second
	scatter                      // several rows that share a code take others
	pour                         // several rows that share a code take one other
	merge                        // the members that share a code take another member's
	gather                       // several rows take one row's code
	match                        // a row takes the values of a row that it could join
	complete                     // a row keeps one of those values, or moves it a little, and takes the others from a row that has it
	completeBySwap               // it takes those from other rows
	flip                         // a row takes the value that turns a comparison
	flipBySwap                   // it takes that value from another row
	force                        // a row takes a passing code in each dimension that it fails
)

// keepsCounts reports whether the codes have as many rows afterwards.
func (a action) keepsCounts() bool {
	return a == swap || a == relabel || a == completeBySwap || a == flipBySwap
}

const (
	// tightOrder is the share of sorted rows from which scans depend on a column's order.
	tightOrder = 0.9
	// exactOrder is that from which an index scan reads each page once, so that even a swap of neighbours slows it.
	exactOrder = 0.999999
)

// maxRelabelled bounds the rows of one code in a relabel.
const maxRelabelled = 100

// move is a kind of proposal: an action on some dimensions, and where its row and its partner come from.
type move struct {
	occurrence     *livecount.Occurrence
	action         action
	dims           []*table.Dim
	first, second  pick
	rows, partners *pool
	boldness       boldness
	joined         *livecount.Partner
	kept           *table.Dim
	// rules lists those that it mends by changing other dimensions.
	rules []*livecount.Occurrence
	// outcome is what a flip makes of a comparison, and together takes tied rows along.
	outcome, together bool
	gain, cost        float64
}
