package table

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

func TestStripesGiveEachRowOfEachSliceOnceAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows, count := rapid.Int64Range(1, 12*column.StripeRows).Draw(t, "rows"), rapid.Int64Range(2, 5).Draw(t, "slices")
		var s Spill
		for i := range count {
			s.slices = append(s.slices, spilled{rows: column.Slice{Index: i, Count: count}.Of(rows)})
		}
		next := map[*spilled]int64{}
		for row := int64(0); row < rows; {
			slice, at, run := s.locate(row)
			if at != next[slice] || run < 1 || at+run > slice.rows {
				t.Fatalf("row %d starts %d rows at %d of a slice of %d, whose next is %d", row, run, at, slice.rows, next[slice])
			}
			run = min(run, rapid.Int64Range(1, 2*column.StripeRows).Draw(t, "read"))
			next[slice], row = at+run, row+run
		}
	})
}
