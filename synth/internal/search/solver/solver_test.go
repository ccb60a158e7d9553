package solver

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func oneGroup(total int64, priors ...float64) *Model {
	m := &Model{Totals: []int64{total}}
	for _, prior := range priors {
		m.Variables = append(m.Variables, Variable{Prior: prior, Max: Unbounded})
	}
	return m
}

func (m *Model) with(low, high int64, weight float64, variables ...int) *Model {
	rule := Rule{Low: low, High: high, Weight: weight}
	for _, v := range variables {
		rule.Terms = append(rule.Terms, Term{v, 1})
	}
	m.Rules = append(m.Rules, rule)
	return m
}

func (m *Model) bounded(v int, limit int64) *Model {
	m.Variables[v].Max = limit
	return m
}

func TestWorkedExamples(t *testing.T) {
	weightedJoin := oneGroup(3, 1, 1, 1)
	weightedJoin.Rules = []Rule{{Terms: []Term{{0, 3}, {1, 2}, {2, 1}}, Low: 9, High: 9, Weight: 1}}
	cases := []struct {
		name  string
		model *Model
		want  []int64
	}{
		// 26.67, 13.33, 20 and 40% of 300 rows.
		{"the paper's fusion", oneGroup(300, 20, 10, 40, 30).with(120, 120, 1, 0, 1).with(120, 120, 1, 3), []int64{80, 40, 60, 120}},
		{"the paper's weighted join", weightedJoin, []int64{3, 0, 0}},
		{"no rules", oneGroup(60, 1, 2, 3), []int64{10, 20, 30}},
		{"a range that holds already", oneGroup(60, 1, 2, 3).with(5, 15, 1, 0), []int64{10, 20, 30}},
		{"the nearest end of a range", oneGroup(60, 1, 2, 3).with(20, 50, 1, 0), []int64{20, 16, 24}},
		{"a lower bound", oneGroup(60, 1, 2, 3).with(45, Unbounded, 1, 2), []int64{5, 10, 45}},
		{"a count of zero", oneGroup(5_000_000, 1, 2, 3).with(0, 0, 1, 0), []int64{0, 2_000_000, 3_000_000}},
		{"a bound on a variable", oneGroup(60, 1, 2, 3).bounded(2, 15), []int64{15, 30, 15}},
		{"a bound beats a rule", oneGroup(60, 1, 2, 3).bounded(2, 15).with(50, 50, 9, 2), []int64{15, 30, 15}},
		{"a zero prior stays zero", oneGroup(1000, 1, 0, 9).with(999, 999, 1, 0, 1), []int64{999, 0, 1}},
		{"a rule needs a zero prior", oneGroup(1000, 1, 0, 3).with(200, 200, 1, 1), []int64{200, 200, 600}},
		{"a total needs a zero prior", oneGroup(10, 1, 0).bounded(0, 4), []int64{4, 6}},
		{"the heavier rule wins", oneGroup(1e6, 1, 1).with(100_000, 100_000, 2, 0).with(100_300, 100_300, 1, 0), []int64{100_000, 900_000}},
		{"two rules outweigh one", oneGroup(100, 1, 1).with(10, 10, 3, 0).with(70, 70, 2, 1).with(30, 30, 2, 0), []int64{30, 70}},
		{"a term that is listed twice", oneGroup(10, 1, 1).with(6, 6, 1, 0, 0), []int64{3, 7}},
		{"nothing to share", oneGroup(0, 1, 1).with(6, 6, 1, 0), []int64{0, 0}},
	}
	for _, name := range backEnds {
		for _, c := range cases {
			t.Run(name+"/"+c.name, func(t *testing.T) {
				if got := solve(t, name, c.model); !slices.Equal(got, c.want) {
					t.Errorf("got %v, want %v", got, c.want)
				}
			})
		}
	}
}

func seededModels(seed uint64) map[string]*planted {
	return map[string]*planted{
		"fusion":    fusionModel(seed, 120, 15, 1e6),
		"sparse":    transportModel(seed, 25, 20, 4, 400, false),
		"transport": transportModel(seed, 20, 12, 6, 1e6, false),
		"weighted":  transportModel(seed, 15, 12, 4, 1e4, true),
	}
}

func TestBackEndsAgree(t *testing.T) {
	for seed := range uint64(4) {
		for kind, p := range seededModels(seed) {
			t.Run(fmt.Sprint(kind, seed), func(t *testing.T) {
				own, exact := solve(t, "builtin", &p.Model), solve(t, "cbc", &p.Model)
				if p.Violation(own) != 0 || p.Violation(exact) != 0 {
					t.Errorf("rules that can hold are missed by %v (builtin) and %v (cbc)", p.Violation(own), p.Violation(exact))
				}
				apart := 0.0
				for i := range own {
					apart += math.Abs(float64(own[i] - exact[i]))
				}
				if apart > float64(len(own)) {
					t.Errorf("the solutions are %v rows apart, over %d variables", apart, len(own))
				}
				p.contradict(3)
				least := p.Violation(solve(t, "cbc", &p.Model))
				if got := p.Violation(solve(t, "builtin", &p.Model)); least == 0 || got < least || got > least*1.02 {
					t.Errorf("contradictory rules are missed by %v (builtin) and %v (cbc)", got, least)
				}
			})
		}
	}
}

func TestBuiltinMeetsLargeModels(t *testing.T) {
	for name, p := range map[string]*planted{
		"fusion":    fusionModel(1, 3000, 60, 6e6),
		"transport": transportModel(2, 300, 200, 30, 2e6, false),
		"sparse":    transportModel(3, 300, 200, 10, 2e4, false),
		"weighted":  transportModel(4, 200, 100, 12, 1e6, true),
	} {
		first := solve(t, "builtin", &p.Model)
		if violation := p.Violation(first); violation != 0 {
			t.Errorf("%s: the rules are missed by %v", name, violation)
		}
		if !slices.Equal(first, solve(t, "builtin", &p.Model)) {
			t.Errorf("%s: a second run gives another solution", name)
		}
	}
}

func TestCBCSolvesALargeModelThroughACore(t *testing.T) {
	p := transportModel(5, 80, 50, 6, 1e6, false)
	if violation := p.Violation(solve(t, "cbc", &p.Model)); violation != 0 {
		t.Errorf("the rules are missed by %v", violation)
	}
}

// With priors below 1, rounding to the nearest would give everything to the largest.
func TestRoundingIsUnbiased(t *testing.T) {
	const groups = 5000
	priors := []float64{0.05, 0.15, 0.45, 0.35}
	m := &Model{Totals: slices.Repeat([]int64{1}, groups)}
	for v := range groups * len(priors) {
		m.Variables = append(m.Variables, Variable{v / len(priors), priors[v%len(priors)], Unbounded})
	}
	shares := make([]float64, len(priors))
	for v, value := range solve(t, "builtin", m) {
		shares[v%len(priors)] += float64(value) / groups
	}
	for i, share := range shares {
		if math.Abs(share-priors[i]) > 0.02 {
			t.Errorf("the shares are %v, want about %v", shares, priors)
		}
	}
}

// leastViolation tries every solution of a tiny model.
func leastViolation(m *Model, solution, left []int64) float64 {
	if len(solution) == len(m.Variables) {
		if slices.Max(left) > 0 {
			return math.Inf(1)
		}
		return m.Violation(solution)
	}
	v, least := m.Variables[len(solution)], math.Inf(1)
	for value := range min(v.Max, left[v.Group]) + 1 {
		left[v.Group] -= value
		least = min(least, leastViolation(m, append(solution, value), left))
		left[v.Group] += value
	}
	return least
}

func tinyModel(t *rapid.T) *Model {
	m := &Model{Totals: rapid.SliceOfN(rapid.Int64Range(0, 6), 1, 2).Draw(t, "totals")}
	for v := range 3 * len(m.Totals) {
		m.Variables = append(m.Variables, Variable{v % len(m.Totals),
			rapid.SampledFrom([]float64{0, 1e-3, 1, 50}).Draw(t, "prior"), rapid.SampledFrom([]int64{Unbounded, 2, 3}).Draw(t, "max")})
	}
	for range rapid.IntRange(0, 4).Draw(t, "rules") {
		low := rapid.Int64Range(0, 12).Draw(t, "low")
		rule := Rule{Low: low, High: low + rapid.SampledFrom([]int64{0, 2, Unbounded - low}).Draw(t, "width"), Weight: float64(rapid.IntRange(1, 9).Draw(t, "weight"))}
		for v := range m.Variables {
			if factor := rapid.Int64Range(0, 3).Draw(t, "factor"); factor > 0 {
				rule.Terms = append(rule.Terms, Term{v, factor})
			}
		}
		m.Rules = append(m.Rules, rule)
	}
	return m
}

func TestTinyModelsAgainstEnumeration(t *testing.T) {
	models, missed := rapid.Custom(tinyModel), 0
	const tries = 300
	for seed := range tries {
		m := models.Example(seed)
		least := leastViolation(m, nil, slices.Clone(m.Totals))
		if m.Violation(solve(t, "builtin", m)) > least {
			missed++
		}
		if seed%5 == 0 {
			if got := m.Violation(solve(t, "cbc", m)); got != least {
				t.Errorf("cbc misses by %v, but %v is possible: %+v", got, least, m)
			}
		}
	}
	if missed > tries/100 {
		t.Errorf("builtin missed the optimum of %d of %d models", missed, tries)
	}
}

func TestBadModelsAreRefused(t *testing.T) {
	for want, m := range map[string]*Model{
		"group 0 must total 9":       oneGroup(9, 1).bounded(0, 3),
		"group 0 must total -1":      oneGroup(-1, 1),
		"variable 0 is invalid":      oneGroup(1, math.NaN()),
		"rule 0 is invalid":          oneGroup(1, 1).with(2, 1, 1, 0),
		"rule 0 has an invalid term": oneGroup(1, 1).with(1, 1, 1, 7),
	} {
		for _, name := range backEnds {
			s, err := New(name)
			if err == nil {
				_, err = s.Solve(t.Context(), m)
			}
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", name, err, want)
			}
		}
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, name := range backEnds {
		s, err := New(name)
		if err == nil {
			_, err = s.Solve(ctx, &fusionModel(1, 50, 5, 1000).Model)
		}
		if !errors.Is(err, context.Canceled) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNewNamesWhatIsMissing(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for name, want := range map[string]string{"cbc": "coinor-cbc", "simplex": "choose builtin or cbc"} {
		if _, err := New(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}
