package allocate

import (
	"math/rand/v2"
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

func TestLinearCountsAreMetWithoutRepair(t *testing.T) {
	builtin, err := solver.New("builtin")
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(30) {
		problem, random := searchtest.New(seed, 0), rand.New(rand.NewPCG(seed, 4))
		views := problem.Views(random)
		for _, c := range append(views[:searchtest.LinearViews:searchtest.LinearViews], views[len(views)-1-int(seed%3)]) {
			problem.Ask(c) // the last is a count of groups, which must not disturb the others
		}
		scene := problem.Scene(t, append(analyse.TableRules(problem.Catalog)[problem.Child].Constraints, problem.Constraints...))
		if err := (&Allocator{State: scene.State, Solver: builtin, Random: random, Gentle: seed%2 == 0}).Run(t.Context()); err != nil {
			t.Fatal(err)
		}
		rows := scene.Rows(t)
		for _, c := range problem.Constraints[:searchtest.LinearViews] {
			if got := rows.Count(c); got != c.Low {
				t.Errorf("seed %d: %g, want %g, of %s", seed, got, c.Low, c)
			}
		}
	}
}
