package analyse

import (
	"cmp"
	"math"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Layout is what a correlation leaves open about a column's order in the heap.
type Layout struct {
	// Run is how many like values lie together, as where each batch's rows do and the batches are in no order.
	Run int64
	// Jitter is over how many rows an ascending column is shuffled, as where events arrive late.
	Jitter int64
	// InOrder is set if a scan found the rows in physical order, whatever the statistics say.
	InOrder bool
	// Scanned is set if an index scan read many rows in the column's order from few pages.
	Scanned bool
	// Strays, if not 0, is how many rows may leave that order before a query touches clearly more pages.
	Strays int64
	// seen is the number of rows in the scan that told the Run.
	seen float64
	// orderly is that number for Scanned, and jumbled for the Jitter.
	orderly, jumbled float64
}

// With adds what another scan told. One that found the rows in order overrules a guess that they stray, unless that rests on far more rows.
// The run of one that read far more rows overrules the other's.
func (l Layout) With(other Layout) Layout {
	const farMore = 10
	if other.jumbled <= farMore*l.orderly {
		other.Jitter, other.jumbled = 0, 0
	}
	if l.jumbled <= farMore*other.orderly {
		l.Jitter, l.jumbled = 0, 0
	}
	if l.seen > farMore*other.seen {
		other.Run = 0
	} else if other.seen > farMore*l.seen {
		l.Run = 0
	}
	strays := min(cmp.Or(l.Strays, other.Strays), cmp.Or(other.Strays, l.Strays))
	return Layout{
		Run: max(l.Run, other.Run), Jitter: max(l.Jitter, other.Jitter), InOrder: l.InOrder || other.InOrder, Scanned: l.Scanned || other.Scanned, Strays: strays,
		seen: max(l.seen, other.seen), orderly: max(l.orderly, other.orderly), jumbled: max(l.jumbled, other.jumbled),
	}
}

func (a *analyser) noteLayout(column *catalog.Column, found Layout) {
	a.layouts[column] = a.layouts[column].With(found)
}

func correlationOf(column *catalog.Column) float64 {
	if numbers := column.Stats.Slot(catalog.Correlation).Numbers; len(numbers) > 0 {
		return math.Abs(float64(numbers[0]))
	}
	return 0
}

// widestShuffle returns the largest share of a table over which a column's rows can be shuffled, by its correlation.
// Shuffling within a share s takes s squared from that.
func widestShuffle(column *catalog.Column) float64 {
	const margin, precision = 2, 1e-7
	return margin * math.Sqrt(max(1-correlationOf(column), 0)+precision)
}

// heapVisits returns about how many heap pages a scan of a btree visited, and the columns by which it read them:
// the finest of those that it looked up, and the next. The visits tell of the first alone if no other column narrowed the scan much.
func (a *analyser) heapVisits(n *plan.Node, table *catalog.Table) (visits float64, keys []*catalog.Column, alone bool) {
	scan, visits := indexScanOf(n), n.ExactHeapBlocks
	index, size := table.Index(scan.Index), estimatedRows(table)
	if index == nil || index.Method != "btree" || table.Column(index.Keys[0].Column) == nil {
		return 0, nil, false
	}
	var columns []*catalog.Column
	for i := 0; i < len(index.Keys) && table.Column(index.Keys[i].Column) != nil; i++ {
		columns = append(columns, table.Column(index.Keys[i].Column))
	}
	operators, equal, combinations := a.operatorsOn(scan.IndexCond), 1, columns[0].Stats.DistinctIn(size)
	for ; equal < len(columns) && operators[columns[0].Name] == "=" && operators[columns[equal].Name] == "="; equal++ {
		combinations *= columns[equal].Stats.DistinctIn(size)
	}
	finest := slices.MaxFunc(columns[:equal], func(x, y *catalog.Column) int { return cmp.Compare(x.Stats.DistinctIn(size), y.Stats.DistinctIn(size)) })
	const muchFiner = 20
	values := finest.Stats.DistinctIn(size)
	alone = (equal == 1 || values*values >= muchFiner*combinations) && !slices.ContainsFunc(columns, func(other *catalog.Column) bool {
		return other != finest && operators[other.Name] != "" && correlationOf(other) > max(0.5, correlationOf(finest)) && other.Stats.DistinctIn(size) > values
	})
	if keys = []*catalog.Column{finest}; n.Type == "Index Scan" {
		levels := 1 + math.Ceil(math.Log(float64(max(index.Size.Pages-1, 1)))/math.Log(btreeFanOut))
		visits = n.Buffers() - levels*n.Loops - rowsRead(n)*float64(index.Size.Pages)/max(size, 1)
		for _, subplan := range n.Children {
			visits -= subplan.Buffers()
		}
		keys = append(keys, columns[equal:min(equal+1, len(columns))]...)
	}
	return visits, keys, alone
}

// operatorsOn returns the operator by which an index condition tests each column. A plan prints the column first.
func (a *analyser) operatorsOn(cond string) map[string]string {
	operators := map[string]string{}
	tree, err := a.parse(cond)
	if err != nil {
		return nil
	}
	for _, test := range conjuncts(tree) {
		tested := test.GetAExpr().GetLexpr()
		if row := tested.GetRowExpr().GetArgs(); len(row) > 0 { // the later ones only break ties
			tested = row[0]
		}
		sqltext.WalkNodes(tested, func(node *pg.Node) bool {
			if node.GetColumnRef() != nil {
				_, name := referenceName(node.GetColumnRef())
				operators[name] = sqltext.LastName(test.GetAExpr().GetName())
			}
			return true
		})
	}
	return operators
}

// limitStrays notes how far a scan relied on its column's order. Each row that strays takes it to another page and back.
func (a *analyser) limitStrays(n *plan.Node, table *catalog.Table) {
	const addedShare, fewBuffers = 0.4, 100
	visits, keys, alone := a.heapVisits(n, table)
	if rows := rowsRead(n); n.Type == "Index Scan" && alone && visits < rows/3 && rows >= 3*n.Loops {
		passes := max(1, rows/max(estimatedRows(table), 1))
		a.noteLayout(keys[0], Layout{Strays: int64(math.Ceil(addedShare * (a.buffers + fewBuffers) / (2 * passes)))})
	}
}

// pagesOf returns on how many of some pages that many rows lie by chance.
func pagesOf(rows, pages float64) float64 { return pages * -math.Expm1(-rows/pages) }

// pagesMet returns on how many pages of a stretch a few rows lie.
func pagesMet(rows, stretch float64) float64 {
	if stretch <= 1 {
		return 1
	}
	return stretch * (1 - math.Pow(1-1/stretch, rows))
}

// turnsPage returns the chance that two rows of a stretch, which begins anywhere in a page, lie on different pages.
func turnsPage(stretch float64) float64 {
	if stretch <= 1 {
		return stretch / 3
	}
	return 1 - 1/stretch + 1/(3*stretch*stretch)
}

// leftOut returns the columns for which a scan's index leaves rows out, by its predicate or by a NULL key, and the share of the rows that remain.
func (a *analyser) leftOut(n *plan.Node, table *catalog.Table, key *catalog.Column) (columns []*catalog.Column, share float64) {
	if share = 1; key.Stats != nil && key.Stats.NullShare > 0 {
		columns, share = append(columns, key), 1-float64(key.Stats.NullShare)
	}
	index := table.Index(indexScanOf(n).Index)
	if tree, err := a.parse(index.Predicate); err == nil && index.Predicate != "" && index.Size.RelTuples > 0 {
		held := index.Size.RelTuples / max(estimatedRows(table), 1)
		if held < share/2 {
			columns = nil
		}
		sqltext.WalkNodes(tree, func(node *pg.Node) bool {
			if node.GetColumnRef() != nil {
				if _, name := referenceName(node.GetColumnRef()); table.Column(name) != nil {
					columns = append(columns, table.Column(name))
				}
			}
			return true
		})
		share = min(share, held)
	}
	return columns, max(share, 1e-9)
}

// indexScanOf returns the operator that reads a scan's only index.
func indexScanOf(n *plan.Node) *plan.Node {
	if bitmaps := inputs(n); n.Type == "Bitmap Heap Scan" && len(bitmaps) == 1 {
		return bitmaps[0]
	}
	return n
}

// readLayout compares the pages that a scan visited with those that its column's correlation explains.
func (a *analyser) readLayout(n *plan.Node, table *catalog.Table) {
	visits, keys, alone := a.heapVisits(n, table)
	rows, size, pages := rowsRead(n), estimatedRows(table), float64(table.Size.Pages)
	if visits <= 0 || !alone || rows < 1.5*n.Loops {
		return
	}
	scanned := n.Type == "Index Scan" && visits < rows/10
	if scanned {
		a.noteLayout(keys[0], Layout{Scanned: true, orderly: rows})
	}
	// A bitmap visits a page once. So does an index scan, among the rows of one value.
	together, perPage, correlation := rows/n.Loops, size/pages, correlationOf(keys[0])
	if n.Type == "Index Scan" && (len(keys) == 1 || correlationOf(keys[1]) > 0.9) {
		together = min(together, max(1, size/max(keys[0].Stats.DistinctIn(size), 1)))
	} else if n.Type == "Index Scan" {
		together = 1
		if perValue := size / max(keys[0].Stats.DistinctIn(size), 1); scanned && correlation > 0.9 && perValue > perPage/2 && !table.Index(n.Index).Unique {
			a.noteLayout(keys[1], Layout{InOrder: true}) // the table is clustered on the index
		}
	}
	expected := (1-correlation)*rows/together*pagesOf(together, pages) + n.Loops + correlation*rows/perPage
	runFor := func(shuffled float64) Layout {
		jumps := max(visits-n.Loops-rows/perPage, 0) / (rows - n.Loops) / shuffled
		return Layout{Run: int64(math.Ceil(1 / max(jumps, 1/(8*perPage), 4/size))), seen: rows}
	}
	// The rows that the index leaves out lie between the others, unless those lie together, as the waiting jobs of a queue do.
	deciding, share := a.leftOut(n, table, keys[0])
	gaps := correlation * (min(rows/perPage/share, rows) - rows/perPage)
	if share < 0.5 && visits < 0.5*pagesOf(rows, rows/perPage/share) {
		for _, column := range deciding {
			a.noteLayout(column, runFor(1))
		}
		gaps = 0
	}
	switch {
	case visits < closerThanChance*expected:
		run := runFor(1 - 0.99*correlation)
		if a.noteLayout(keys[0], run); len(keys) > 1 && correlationOf(keys[1]) <= 0.9 && size/max(keys[0].Stats.DistinctIn(size), 1) > perPage {
			a.noteLayout(keys[1], run) // it orders the many pages of each value of the first
		}
	case visits > 1.4*(expected+gaps)+fewRows/2:
		stretch := min(2, 3*together/perPage) // in pages
		reached := func() float64 {
			return expected + gaps + correlation*rows/together*pagesMet(together, stretch)*turnsPage(stretch)
		}
		if reached() > 2*visits { // the least shuffle would go further than none
			return
		}
		for stretch < min(pages, 4*together+16) && reached() < visits {
			stretch *= 1.2
		}
		found := Layout{Jitter: int64(math.Ceil(stretch * perPage)), jumbled: rows}
		if len(keys) > 1 && correlationOf(keys[1]) > 0.5 && (visits > rows/together*pagesOf(together, stretch) || visits > rows/2) &&
			(correlation <= 0.5 || stretch <= max(2, widestShuffle(keys[1])*pages)) {
			a.noteLayout(keys[1], found)
		}
		if scanned { // its own finding of order does not speak against it
			found.jumbled = math.Inf(1)
		}
		if correlation > 0.5 {
			a.noteLayout(keys[0], found)
		}
	}
}
