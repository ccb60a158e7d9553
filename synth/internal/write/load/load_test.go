package load

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
)

// numbers is a table whose rows are their own numbers, padded to a width.
type numbers struct {
	dataset.Table
	count int64
	width int
}

func (n numbers) Len() int64 { return n.count }
func (numbers) Binary() bool { return false }
func (n numbers) Append(dst []byte, from, to int64) ([]byte, error) {
	for row := from; row < to; row++ {
		dst = append(binary.BigEndian.AppendUint64(dst, uint64(row)), make([]byte, n.width)...)
	}
	return dst, nil
}

func TestPartsTogetherAreTheRowsThatAreKept(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := numbers{count: rapid.Int64Range(0, 400).Draw(t, "rows"), width: rapid.SampledFrom([]int{0, 9000}).Draw(t, "width")}
		var skipped []int64
		if all.count > 0 {
			skipped = slices.Sorted(slices.Values(rapid.SliceOfDistinct(rapid.Int64Range(0, all.count-1), rapid.ID).Draw(t, "skipped")))
		}
		var want []byte
		for row := range all.count {
			if !slices.Contains(skipped, row) {
				want, _ = all.Append(want, row, row+1)
			}
		}
		kept := without{all, skipped}
		var got bytes.Buffer
		var reported int64
		for _, span := range split(kept.Len(), rapid.IntRange(1, 5).Draw(t, "parts")) {
			if err := Write(t.Context(), &got, kept, span, func(rows int64) { reported += rows }); err != nil {
				t.Fatal(err)
			}
		}
		if !bytes.Equal(got.Bytes(), want) || reported != kept.Len() {
			t.Fatalf("wrote %d bytes and reported %d rows; want %d and %d", got.Len(), reported, len(want), kept.Len())
		}
	})
}

func TestFillfactorIsTheLowestThatFits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rowSizes(rapid.SliceOfN(rapid.Int32Range(24, toastThreshold), 1, 300).Draw(t, "sizes"))
		rows := int64(len(sizes))
		pages := 2 * sizes.pages(rows, 100) * rapid.Int64Range(1, 20).Draw(t, "bloat")
		factor := sizes.fillfactor(rows, pages)
		if sizes.pages(rows, factor) > pages || factor > 1 && sizes.pages(rows, factor-1) <= pages {
			t.Fatalf("fillfactor %d for %d pages", factor, pages)
		}
	})
}
