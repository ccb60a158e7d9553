package repair

import (
	"log/slog"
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
