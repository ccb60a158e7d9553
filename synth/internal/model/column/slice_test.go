package column

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

// numbered is a series of the whole numbers.
type numbered struct{}

func (numbered) appendText(dst []byte, i int64) []byte   { return fmt.Append(dst, i) }
func (numbered) appendBinary(dst []byte, i int64) []byte { return fmt.Append(dst, i) }
func (numbered) key(i int64) key                         { return key{position: i} }

func TestSlicesTogetherAreTheDomain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unique, count := rapid.Bool().Draw(t, "unique"), rapid.Int64Range(2, 7).Draw(t, "slices")
		segments := []segment{{Run: Run{Len: 1, Rows: rapid.Int64Range(0, 20).Draw(t, "nulls")}}}
		rows, next, used := segments[0].Rows, int64(0), map[int64]bool{}
		for range rapid.IntRange(1, 12).Draw(t, "runs") {
			length := rapid.Int64Range(1, 40).Draw(t, "length")
			s := segment{Run: Run{Len: uint32(length), Rows: length * rapid.Int64Range(0, 1).Draw(t, "used")}, values: numbered{}, from: next}
			if !unique {
				s.Rows *= rapid.SampledFrom([]int64{1, 2, 30}).Draw(t, "rows per value")
			}
			for i := range length {
				used[next+i] = s.Rows > 0
			}
			segments, rows, next = append(segments, s), rows+s.Rows, next+length
		}
		whole, holders := newDomain(nil, &foreign{}, segments), map[int64]int{}
		stripe := rapid.Int64Range(1, 9).Draw(t, "stripe")
		for index := range count {
			slice, got := Slice{index, count}, int64(0)
			part := whole.slice(slice, unique, stripe)
			for _, run := range part.Runs() {
				if got += run.Rows; run.First > 0 && run.Rows > 0 && (run.Rows < int64(run.Len) || unique && run.Rows != int64(run.Len)) {
					t.Fatalf("slice %d has the run %+v", index, run)
				}
			}
			if got != slice.Of(rows) {
				t.Fatalf("slice %d has %d rows, want %d", index, got, slice.Of(rows))
			}
			for code := uint32(1); int(code) < part.Len(); code++ {
				if holders[part.key(code).position]++; code > 1 && part.key(code-1).compare(part.key(code)) >= 0 {
					t.Fatalf("the values of slice %d do not ascend at %d", index, code)
				}
			}
		}
		for value := range used {
			if unique && holders[value] != 1 {
				t.Fatalf("the unique value %d is in %d slices", value, holders[value])
			}
		}
	})
}
