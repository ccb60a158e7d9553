package repair

import (
	"log/slog"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

func repaired(t *testing.T, problem *searchtest.Problem, seed uint64, limits Limits) (searchtest.Rows, int64) {
	t.Helper()
	scene := problem.Scene(t, append(analyse.TableRules(problem.Catalog)[problem.Child].Constraints, problem.Constraints...))
	scene.Place()
	spent, err := Run(t.Context(), scene.State, rand.New(rand.NewPCG(seed, 3)), slog.New(slog.DiscardHandler), limits)
	if err != nil {
		t.Fatal(err)
	}
	rows := scene.Rows(t)
	if broken := problem.Broken(rows); broken != "" {
		t.Errorf("seed %d: the rows break %s", seed, broken)
	}
	return rows, spent
}

func TestCountsOfKnownRowsAreMet(t *testing.T) {
	for seed := range uint64(20) {
		problem := searchtest.New(seed, 4)
		rows, _ := repaired(t, problem, seed, Limits{Effort: 50_000_000})
		for _, c := range problem.Constraints {
			if got := rows.Count(c); got != c.Low {
				t.Errorf("seed %d: %g, want %g, of %s", seed, got, c.Low, c)
			}
		}
	}
}

func TestImpossibleCountsBreakNoRuleAndKeepToTheEffort(t *testing.T) {
	const effort = 1_000_000
	for seed := range uint64(6) {
		problem := searchtest.New(seed, 6)
		for _, rule := range analyse.TableRules(problem.Catalog)[problem.Child].Constraints {
			problem.Constraints = append(problem.Constraints, &view.Constraint{Measure: rule.Measure, Terms: rule.Terms, Low: 200, High: 200, Firmness: view.Observed})
		}
		if _, spent := repaired(t, problem, seed, Limits{Effort: effort, Gentle: seed%2 == 0}); spent > 3*effort {
			t.Errorf("seed %d: %d steps, where %d were allowed beside the rules", seed, spent, effort)
		}
	}
}

func TestRunsStayWholeWhereTradingThemMeetsTheCount(t *testing.T) {
	const run = 10
	for seed := range uint64(5) {
		problem := searchtest.New(seed, 0)
		parent, child := &view.Source{Table: problem.Parent, Alias: "p"}, &view.Source{Table: problem.Child, Alias: "c"}
		block := &view.Block{Sources: []*view.Source{parent, child}, Conds: []*view.Expr{
			view.Apply(view.Equal, view.Column(child, "parent_id"), view.Column(parent, "id")),
			view.Apply(view.Less, view.Column(child, "z"), view.Column(parent, "b")),
		}}
		count := &view.Constraint{Measure: view.Rows, Firmness: view.Observed, Terms: []view.Term{{Block: block, Share: 1}}}
		scene := problem.Scene(t, []*view.Constraint{count})
		scene.Place()
		table := scene.Table
		key := table.Fields["parent_id"].Dim
		table.Fields["z"].Dim.Frozen, key.Order.Run = true, run
		for row := range int32(table.Rows) {
			key.Codes.Set(row, 1+uint32(row)/run)
		}
		tally := scene.Tallies[0]
		tally.AimLow, tally.AimHigh = scene.Rows(t).Count(count)+10, math.Inf(1)
		if _, err := Run(t.Context(), scene.State, rand.New(rand.NewPCG(seed, 3)), slog.New(slog.DiscardHandler), Limits{Effort: 50_000_000}); err != nil {
			t.Fatal(err)
		}
		if got := scene.Rows(t).Count(count); got < tally.AimLow {
			t.Errorf("seed %d: %g rows, want at least %g", seed, got, tally.AimLow)
		}
		for row := range int32(table.Rows) {
			if key.Codes.Get(row) != key.Codes.Get(row-row%run) {
				t.Fatalf("seed %d: row %d left its run", seed, row)
			}
		}
	}
}
