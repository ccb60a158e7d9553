package livecount_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

func TestKeptCountsEqualARecountAfterAnyMoves(t *testing.T) {
	for seed := range uint64(6) {
		problem, random := searchtest.New(seed, 100), rand.New(rand.NewPCG(seed, 2))
		problem.Ask(ofLargeFamilies(problem))
		scene := problem.Scene(t, problem.Constraints)
		scene.Place()
		scene.Start(all)
		for round := range 3 {
			kept := 0
			for range 400 {
				var changes []livecount.Change
				for _, row := range random.Perm(scene.Table.Rows)[:1+random.IntN(3)] {
					dim := scene.Table.Dims[1+random.IntN(len(scene.Table.Dims)-1)]
					if code := uint32(random.IntN(dim.Size())); !dim.Banned(code) {
						changes = append(changes, livecount.Change{Row: int32(row), Dim: dim, Code: code})
					}
				}
				before := scene.Cost()
				if scene.Try(changes, scene.Tallies[random.IntN(len(scene.Tallies))], true) {
					kept++
				}
				if scene.Cost() > before+1e-9 {
					t.Fatalf("seed %d: a move raised the cost from %g to %g", seed, before, scene.Cost())
				}
			}
			if kept == 0 {
				t.Fatalf("seed %d: no move was kept in round %d", seed, round)
			}
			rearrange(scene, random, round%2 == 0)
			scene.Refresh()
			checkIndexes(t, scene)
			rows := scene.Rows(t)
			for _, tally := range scene.Tallies {
				if tally.Measure == view.Distinct && float64(len(tally.GroupSizes())) != tally.Count {
					t.Fatalf("seed %d: %d groups are listed, and %g counted", seed, len(tally.GroupSizes()), tally.Count)
				}
				if want := rows.Count(tally.Constraint); tally.Count != want {
					t.Fatalf("seed %d, round %d: %g kept and %g recounted of %s", seed, round, tally.Count, want, tally.Constraint)
				}
			}
		}
	}
}

// rearrange shuffles a dimension and counts anew. It may then take that back, which must need no counting.
func rearrange(scene *searchtest.Scene, random *rand.Rand, takeBack bool) {
	dim := scene.Table.Dims[1+random.IntN(len(scene.Table.Dims)-1)]
	undo := scene.Rearrange([]*table.Dim{dim}, func() {
		random.Shuffle(scene.Table.Rows, func(i, j int) {
			x, y := dim.Codes.Get(int32(i)), dim.Codes.Get(int32(j))
			dim.Codes.Set(int32(i), y)
			dim.Codes.Set(int32(j), x)
		})
	})
	if scene.Start(all); takeBack {
		undo()
	}
}

// checkIndexes compares the rows that are listed under a code with those that have it.
func checkIndexes(t *testing.T, scene *searchtest.Scene) {
	t.Helper()
	for _, dim := range scene.Table.Dims[1:] {
		var want []int32
		for row := range int32(scene.Table.Rows) {
			if dim.Code(row) == 2 {
				want = append(want, row)
			}
		}
		got, _ := scene.RowsWith(nil, dim, 2, scene.Table.Rows)
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Fatalf("%s: the rows %v are listed, want %v", dim.Column.Name, got, want)
		}
	}
}
