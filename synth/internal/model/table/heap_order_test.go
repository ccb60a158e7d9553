package table

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

func anyOrder(t *rapid.T) Order {
	return Order{
		Sorted:     rapid.SampledFrom([]float64{0, 0.3, 0.99, 1}).Draw(t, "sorted"),
		Descending: rapid.Bool().Draw(t, "descending"),
		Seed:       rapid.Uint64().Draw(t, "seed"),
	}
}

func TestRankingIsAPermutation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := rapid.Int64Range(1, 700).Draw(t, "rows")
		ranks := newRanking(anyOrder(t), rows, rapid.Int64Range(0, rows).Draw(t, "nulls"))
		seen := make([]bool, rows)
		for row := range rows {
			seen[ranks.rank(row)] = true
		}
		if missing := slices.Index(seen, false); missing >= 0 {
			t.Fatalf("no row has rank %d", missing)
		}
	})
}

func TestNullsLeaveSortedValuesInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := rapid.Int64Range(1, 700).Draw(t, "rows")
		nulls := rapid.Int64Range(0, rows).Draw(t, "nulls")
		ranks, next := newRanking(Order{Sorted: 1, Seed: rapid.Uint64().Draw(t, "seed")}, rows, nulls), nulls
		for row := range rows {
			if rank := ranks.rank(row); rank == next {
				next++
			} else if rank >= nulls {
				t.Fatalf("row %d has rank %d, want %d", row, rank, next)
			}
		}
	})
}

func TestRankingHasTheCorrelationAskedFor(t *testing.T) {
	const rows = 50_000
	for _, want := range []float64{-1, -0.4, 0, 0.25, 0.9, 1} {
		ranks := newRanking(Order{Sorted: math.Abs(want), Descending: want < 0, Seed: 1}, rows, 0)
		squares := 0.0
		for row := range int64(rows) {
			squares += math.Pow(float64(ranks.rank(row)-row), 2)
		}
		if got := 1 - 6*squares/(rows*(rows*rows-1)); math.Abs(got-want) > 0.02 {
			t.Errorf("the rank correlation is %.3f, want %.2f", got, want)
		}
	}
}

func TestStreamGivesEachRunItsRowsEvenly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		runs := []column.Run{{Len: 1, Rows: rapid.Int64Range(0, 50).Draw(t, "nulls")}}
		rows, codes := runs[0].Rows, uint32(1)
		for range rapid.IntRange(1, 8).Draw(t, "runs") {
			run := column.Run{First: codes, Len: rapid.Uint32Range(1, 20).Draw(t, "codes")}
			if rapid.Bool().Draw(t, "used") {
				run.Rows = rapid.Int64Range(int64(run.Len), 300).Draw(t, "rows")
			}
			runs, rows, codes = append(runs, run), rows+run.Rows, codes+run.Len
		}
		s, counts := newStream(runs, anyOrder(t)), make([]int64, codes)
		for row := range rows {
			counts[s.code(row)]++
		}
		for _, run := range runs {
			own, sum := counts[run.First:run.First+run.Len], int64(0)
			for _, count := range own {
				sum += count
			}
			if sum != run.Rows || slices.Max(own)-slices.Min(own) > 1 {
				t.Fatalf("%+v got %v", run, own)
			}
		}
	})
}

func TestEscapeFollowsCopysTextFormat(t *testing.T) {
	if got, want := string(escape([]byte("kept\ta\tb\\N\r\n"), 5)), "kept\t"+`a\tb\\N\r\n`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
