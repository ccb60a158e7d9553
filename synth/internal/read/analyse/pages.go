package analyse

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const (
	// Layout is only fitted for tables of this many pages, and scans of this many rows.
	fewPages, fewRows = 20, 100
	// The scans of many partitions add up, so fewer rows count in each.
	fewPartitionRows = 25
	// Beyond manyRows, the rows that the search moves are too few to undo a run.
	manyRows = 200_000
	// pageSlack allows for rows that pack differently, and for buffers that are not the heap's.
	pageSlack = 0.2
	// Below closerThanChance times the pages that a correlation explains, like values must lie together.
	closerThanChance = 0.7
	// btreeFanOut is about how many children an inner page of an index on numbers has.
	btreeFanOut = 285
)

// addWorkersBlocks completes the heap blocks of bitmap scans below a Gather, of which a plan prints the leader's alone.
func addWorkersBlocks(n *plan.Node, processes float64) {
	if n.WorkersLaunched > 0 {
		processes = float64(n.WorkersLaunched + 1)
	}
	own := n.Buffers()
	for _, child := range n.Children {
		own -= child.Buffers()
		if child.Relationship == "InitPlan" { // the leader runs it for all
			addWorkersBlocks(child, 1)
		} else {
			addWorkersBlocks(child, processes)
		}
	}
	if leaders := n.ExactHeapBlocks + n.LossyHeapBlocks; processes > 1 && leaders > 0 {
		factor := processes
		if own > 0 {
			factor = max(1, own/leaders)
		}
		n.ExactHeapBlocks, n.LossyHeapBlocks = math.Round(n.ExactHeapBlocks*factor), math.Round(n.LossyHeapBlocks*factor)
	}
}

// countPages records over how many heap pages a scan's rows lay.
func (a *analyser) countPages(n *plan.Node, s scope) {
	table, err := a.schema.scanned(n)
	if err != nil || rowsRead(n) < fewRows && (len(table.Parents) == 0 || rowsRead(n) < fewPartitionRows) {
		return
	}
	if a.limitStrays(n, table); table.Size.Pages < fewPages {
		return
	}
	a.readLayout(n, table)
	if _, cut := a.prefixes[n]; cut || s.stopped || a.stops[n] != nil {
		return
	}
	m := measurement{kind: view.PagesKind, weak: true, quiet: true, perView: true}
	stretch := 1.0
	index, buffers := table.Index(n.Index), n.SharedHit+n.SharedRead
	switch {
	case n.Type == "Bitmap Heap Scan" && n.Loops == 1 && n.LossyHeapBlocks == 0 && n.RemovedByRecheck == 0 && n.ExactHeapBlocks > 0:
		m.low, m.high = math.Floor(n.ExactHeapBlocks*(1-pageSlack)), math.Ceil(n.ExactHeapBlocks*(1+pageSlack))
	case n.Loops > 1:
		if m.low, m.high = a.distinctVisits(n, table); s.repeats != 1 || m.high == 0 {
			return
		}
		if !sharesRows(n) && !a.correlated(a.beforeFilter(n)) { // each run met the same pages
			m.low, m.high = math.Floor(m.low/n.Loops), math.Ceil(m.high/n.Loops)
		}
	case n.Type != "Index Scan" || index == nil || n.IndexCond+index.Predicate == "" || index.Method != "btree" || buffers == 0:
		return
	case buffers < rowsRead(n)/2 && a.strayed(n, table):
		m.high = math.Ceil(buffers * (1 + pageSlack))
	case buffers < rowsRead(n)/2:
		// Where real pages begin is not known, so lone pages would each touch two. Stretches of pages are counted instead.
		stretch = math.Ceil(min(buffers/4, 16))
		m.high = math.Ceil(buffers / stretch)
		if last := index.Keys[len(index.Keys)-1]; len(index.Keys) > 1 && last.Column != "" && buffers < rowsRead(n)/10 {
			a.noteLayout(table.Column(last.Column), Layout{InOrder: true})
		}
	default:
		return
	}
	perPage := view.Num(stretch * max(1, estimatedRows(table)/float64(table.Size.Pages)))
	m.keys, s.cacheKeys = s.cacheKeys, nil // under a cache it runs once for each key
	m.extraKeys = func(b branch) []*view.Expr {
		keys := slices.Clone(b.ids) // the rows that drive the scan, and then its own
		if m.keys != nil {
			keys = keys[len(keys)-1:]
		}
		keys[len(keys)-1] = view.Apply(view.Floor, view.Apply(view.Divide, keys[len(keys)-1], perPage))
		return keys
	}
	a.emit(a.beforeFilter(n), s, m)
}

// strayed reports whether an index scan met most of its pages for the rows that, by their column's correlation, lie anywhere.
func (a *analyser) strayed(n *plan.Node, table *catalog.Table) bool {
	visits, keys, alone := a.heapVisits(n, table)
	if !alone {
		return false
	}
	lone := pagesOf((1-correlationOf(keys[0]))*rowsRead(n), float64(table.Size.Pages))
	return visits >= closerThanChance*lone && visits <= 2*lone
}

// distinctVisits returns the range of the different heap pages that each run of a repeated scan met, summed, or zeros if that says little.
func (a *analyser) distinctVisits(n *plan.Node, table *catalog.Table) (low, high float64) {
	visits, keys, _ := a.heapVisits(n, table)
	rows := rowsRead(n)
	if keys == nil || rows < 1.5*n.Loops || visits < n.Loops/2 || rows > manyRows && (correlationOf(keys[0]) < 0.9 || visits < rows/2) {
		return 0, 0
	}
	// Where a second column orders the rows, the scan may come back to a page.
	if len(keys) == 1 || correlationOf(keys[1]) > 0.9 || rows/n.Loops < float64(table.Size.Pages)/4 {
		low = math.Floor(min(visits, rows) * (1 - pageSlack))
	}
	return low, math.Ceil(visits*(1+pageSlack) + n.Loops*pageSlack)
}

// likelyMatches says where in its range the rows of a repeated lookup in a unique index lay, or returns 0.
// A mean of 1 is printed whether half the lookups found a row or all. But each reads a whole number of
// index pages, and one heap page if it finds a row: 3.85 buffers a loop tell that 85% did.
func (a *analyser) likelyMatches(n *plan.Node, rows measurement) float64 {
	table, err := a.schema.scanned(n)
	if err != nil || n.Type != "Index Scan" || n.Filter != "" || n.Loops < fewRows || n.Rows.Mean > 1 || rows.high <= rows.low {
		return 0
	}
	if index := table.Index(n.Index); index == nil || !index.Unique {
		return 0
	}
	_, share := math.Modf((n.SharedHit + n.SharedRead) / n.Loops)
	if n.Rows.Mean == 1 && share < 0.5 && n.SharedHit+n.SharedRead > 0 {
		share = 1
	}
	if likely := (share*n.Loops - rows.low) / (rows.high - rows.low); likely > 0 && likely < 1 {
		return likely
	}
	return 0
}
