package plannerinputs

import (
	"math"
	"sort"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// The bytes of a btree's entries.
const (
	entryHeader, linePointer, rowPointer = 8, 4, 6
	// postingBytes is the most that a build puts into one list of rows with equal keys.
	postingBytes = 800
)

// btreeShape is what the statistics tell of a btree's entries.
type btreeShape struct {
	keyBytes      float64 // of one entry, with its header and line pointer
	rows, entries float64 // entries are fewer where equal keys share one
}

// shapeOf reports false where the statistics do not tell.
func shapeOf(table *catalog.Table, index *catalog.Index) (btreeShape, bool) {
	shape := btreeShape{rows: index.Size.RelTuples, entries: 1}
	width := int32(entryHeader)
	for _, key := range index.Keys {
		stats := key.Stats
		if column := table.Column(key.Column); column != nil {
			stats = column.Stats
		}
		if stats == nil {
			return shape, false
		}
		if size := stats.Width; size == 2 || size == 4 || size == 8 {
			width = (width + size - 1) / size * size
		}
		width += stats.Width
		shape.entries *= max(stats.DistinctIn(table.Size.RelTuples), 1)
	}
	if shape.keyBytes = float64((width+7)&^7 + linePointer); !table.Deduplicates(index) || shape.entries > shape.rows {
		shape.entries = shape.rows
	}
	return shape, index.Method == "btree" && shape.rows > 0 && !strings.Contains(index.Definition, " INCLUDE (")
}

// fullPages returns about how many pages a build at a fillfactor of 100 takes.
func (s btreeShape) fullPages() float64 {
	// Keys fall into groups by chance, so some of them have a single row, which needs no list.
	alone := s.entries * math.Exp(1-s.rows/s.entries)
	lists := (s.rows - alone) * rowPointer
	return (s.keyBytes*max(s.entries, lists/postingBytes) + lists + (s.entries-alone)*rowPointer/2) / usableBytes
}

// leaves returns about how many of a btree's pages hold entries: not the metapage, nor a root above them.
func leaves(pages int64) float64 { return float64(max(pages-2, 1)) }

// guessFillfactor returns the fillfactor that is likely to give that many pages, if the usual one is clearly not.
// A good guess saves building the index a second time.
func guessFillfactor(table *catalog.Table, index *catalog.Index, usual int) int {
	const clearly, headroom = 0.88, 1.025
	shape, known := shapeOf(table, index)
	if !known || leaves(index.Size.Pages) == 1 {
		return usual
	}
	// The last leaf is best left half full.
	if factor := 100 * headroom * shape.fullPages() / (leaves(index.Size.Pages) - 0.5); factor < clearly*float64(usual) {
		return max(int(math.Ceil(factor)), 1)
	}
	return usual
}

// MostKeys returns how many different keys a btree of production's size has at most, at the usual fillfactor.
// It reports false if as many as its columns give by chance would fit into fuller pages.
func MostKeys(table *catalog.Table, index *catalog.Index) (float64, bool) {
	shape, known := shapeOf(table, index)
	room := leaves(index.Size.Pages)
	if !known || !table.Deduplicates(index) || room < 2 || shape.fullPages() <= room {
		return 0, false
	}
	most := sort.Search(int(shape.entries), func(fewer int) bool {
		shape.entries = float64(fewer + 1)
		return shape.fullPages() > defaultIndexFill/100.0*room
	})
	return float64(most), most > 0
}

// MayGrowTall reports whether production's btree has about as many leaves as one root can point to.
// A build is then likely to give it a level more.
func MayGrowTall(table *catalog.Table, index *catalog.Index) bool {
	shape, known := shapeOf(table, index)
	share := float64(index.Size.Pages) * (shape.keyBytes + rowPointer) / usableBytes
	return known && share > 0.6 && share < 1.5
}
