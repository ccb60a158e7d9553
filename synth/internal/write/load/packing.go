package load

import (
	"math"
	"sort"

	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
)

// The figures of PostgreSQL's page layout.
const (
	pageHeader     = 24
	linePointer    = 4
	maxRowsPerPage = 291
	toastThreshold = 2032
)

// rowSizes holds the bytes of a sample's rows, in their order.
type rowSizes []int32

// withoutToast replaces the sizes that include values stored out of line by a guess: the mean of the others.
func (s rowSizes) withoutToast() rowSizes {
	total, count := int64(100), int64(1)
	for _, size := range s {
		if size <= toastThreshold {
			total, count = total+int64(size), count+1
		}
	}
	for i, size := range s {
		if size > toastThreshold {
			s[i] = int32(total / count)
		}
	}
	return s
}

// pages returns the pages that so many rows like these take at a fillfactor, as COPY packs them.
func (s rowSizes) pages(rows int64, factor int) int64 {
	if len(s) == 0 {
		return 0
	}
	reserved := int32(plannerinputs.PageSize * (100 - factor) / 100)
	var pages int64
	var free, onPage int32
	for _, size := range s {
		size = (size + 7) &^ 7
		if free-linePointer < size+reserved || onPage == maxRowsPerPage {
			pages, free, onPage = pages+1, plannerinputs.PageSize-pageHeader, 0
		}
		free, onPage = free-size-linePointer, onPage+1
	}
	if rows == int64(len(s)) {
		return pages
	}
	return int64(math.Ceil((float64(pages) - 0.5) * float64(rows) / float64(len(s)) / sampleMargin))
}

// fillfactor returns the lowest fillfactor at which the rows fit into that many pages.
func (s rowSizes) fillfactor(rows, pages int64) int {
	if float64(s.pages(rows, 100)) >= tightShare*float64(pages) {
		return 100
	}
	return 1 + sort.Search(99, func(i int) bool { return s.pages(rows, i+1) <= pages })
}
