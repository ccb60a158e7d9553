package livecount_test

import (
	"math"
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

func rowsOf(block *view.Block) *view.Constraint {
	return &view.Constraint{Measure: view.Rows, Terms: []view.Term{{Block: block, Share: 1}}}
}

func all(*livecount.Tally) bool { return true }

// ofLargeFamilies counts children by a sum over their siblings, which depends on their key alone.
func ofLargeFamilies(problem *searchtest.Problem) *view.Constraint {
	child, other := &view.Source{Table: problem.Child, Alias: "c"}, &view.Source{Table: problem.Child, Alias: "o"}
	sum := &view.Expr{Op: view.Sum, Parts: []*view.Block{{Sources: []*view.Source{other}, Outputs: []*view.Expr{view.Column(other, "z")},
		Conds: []*view.Expr{view.Apply(view.Equal, view.Column(child, "parent_id"), view.Column(other, "parent_id"))}}}}
	return rowsOf(&view.Block{Sources: []*view.Source{child}, Conds: []*view.Expr{view.Apply(view.Less, view.Num(20), sum)}})
}

func TestCountsShareWhatIsWorkedOutForEachCode(t *testing.T) {
	problem := searchtest.New(1, 0)
	scene := problem.Scene(t, []*view.Constraint{ofLargeFamilies(problem), ofLargeFamilies(problem)})
	scene.Place()
	scene.Start(all)
	first, second := scene.Tallies[0], scene.Tallies[1]
	if want := scene.Rows(t).Count(second.Constraint); want == 0 || first.Count != want || second.Count != want {
		t.Errorf("%g and %g were counted, want %g", first.Count, second.Count, want)
	}
	if rows := int64(scene.Table.Rows); first.CountingSteps < rows || second.CountingSteps >= rows {
		t.Errorf("%d and %d steps for %d rows, which only the first count needs to visit", first.CountingSteps, second.CountingSteps, rows)
	}
}

func TestAJoinOnAComputedKeyVisitsOnlyItsMatches(t *testing.T) {
	for seed := range uint64(5) {
		problem := searchtest.New(seed, 0)
		parent, child := &view.Source{Table: problem.Parent, Alias: "p"}, &view.Source{Table: problem.Child, Alias: "c"}
		a, b := view.Column(parent, "a"), view.Column(parent, "b")
		key := view.Apply(view.Case, view.Apply(view.Less, a, view.Num(2)), view.Num(math.NaN()), view.Apply(view.Add, a, b))
		matches := view.Apply(view.Equal, key, view.Apply(view.Add, view.Column(child, "x"), view.Column(child, "z")))
		scene := problem.Scene(t, []*view.Constraint{rowsOf(&view.Block{Sources: []*view.Source{parent, child}, Conds: []*view.Expr{matches}})})
		scene.Place()
		scene.Start(all)
		tally := scene.Tallies[0]
		if want := scene.Rows(t).Count(tally.Constraint); want == 0 || tally.Count != want || float64(tally.CountingSteps) > want+float64(scene.Table.Rows) {
			t.Errorf("seed %d: %g were counted in %d steps, want %g", seed, tally.Count, tally.CountingSteps, want)
		}
	}
}

func TestACostlyCountIsGivenUpWithinWhatIsBorne(t *testing.T) {
	problem := searchtest.New(1, 0)
	child, other := &view.Source{Table: problem.Child, Alias: "c"}, &view.Source{Table: problem.Child, Alias: "o"}
	product := func(name string) *view.Expr {
		return view.Apply(view.Multiply, view.Column(child, name), view.Column(other, name))
	}
	pairs := rowsOf(&view.Block{Sources: []*view.Source{child, other}, Conds: []*view.Expr{view.Apply(view.Less, product("x"), product("y"))}})
	count := func(borne int64) *livecount.Tally {
		scene := problem.Scene(t, []*view.Constraint{pairs})
		scene.Place()
		scene.Bear(borne)
		scene.Start(all)
		return scene.Tallies[0]
	}
	whole := count(1 << 40)
	if cut := count(whole.CountingSteps / 10); whole.Err != nil || cut.Err == nil || cut.CountingSteps > whole.CountingSteps/2 {
		t.Errorf("%d steps and the error %v, where the whole count takes %d and gives %v", cut.CountingSteps, cut.Err, whole.CountingSteps, whole.Err)
	}
}

func TestTakingAHeldValueCountsAsWork(t *testing.T) {
	problem := searchtest.New(1, 0)
	parent, child := &view.Source{Table: problem.Parent, Alias: "p"}, &view.Source{Table: problem.Child, Alias: "c"}
	greatest := &view.Expr{Op: view.Max, Parts: []*view.Block{{Sources: []*view.Source{child}, Outputs: []*view.Expr{view.Column(child, "z")}}}}
	below := &view.Block{Sources: []*view.Source{parent}, Conds: []*view.Expr{view.Apply(view.Less, view.Column(parent, "b"), greatest)}}
	scene := problem.Scene(t, []*view.Constraint{rowsOf(below)})
	scene.Place()
	scene.Start(all)
	if rows := int64(scene.Table.Rows); scene.Steps() < rows || scene.Tallies[0].CountingSteps < rows {
		t.Errorf("%d steps in all and %d for the count, which read %d rows", scene.Steps(), scene.Tallies[0].CountingSteps, rows)
	}
}
