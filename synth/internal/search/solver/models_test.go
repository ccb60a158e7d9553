package solver

import (
	"math"
	"math/rand/v2"
	"testing"
)

// planted is a model built around a known solution, so that its rules can all hold.
type planted struct {
	Model
	truth  []int64
	random *rand.Rand
}

func plant(seed uint64) *planted { return &planted{random: rand.New(rand.NewPCG(seed, 7))} }

// variable adds one whose true value is near a multiple of its prior.
func (p *planted) variable(group int, prior, bias float64) {
	value := int64(prior*bias + p.random.Float64())
	p.Variables, p.truth = append(p.Variables, Variable{group, prior, Unbounded}), append(p.truth, value)
	for len(p.Totals) <= group {
		p.Totals = append(p.Totals, 0)
	}
	p.Totals[group] += value
}

// rule adds one that the truth meets, over the variables whose factor is not zero.
func (p *planted) rule(weight float64, width int64, factor func(v int) int64) {
	rule := Rule{Weight: weight}
	for v := range p.Variables {
		if f := factor(v); f > 0 {
			rule.Terms, rule.Low = append(rule.Terms, Term{v, f}), rule.Low+f*p.truth[v]
		}
	}
	rule.Low, rule.High = rule.Low-width, rule.Low+width
	p.Rules = append(p.Rules, rule)
}

func one(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

// fusionModel is one column's classes of values, under range and list predicates.
func fusionModel(seed uint64, variables, rules int, rows float64) *planted {
	p := plant(seed)
	for range variables {
		p.variable(0, p.random.ExpFloat64()*rows/float64(variables), math.Exp(p.random.NormFloat64()))
	}
	for i := range rules {
		from, length := p.random.IntN(variables), 1+p.random.IntN(variables/2)
		p.rule(1+float64(i%3), int64(i%4/3)*5, func(v int) int64 {
			if i%5 == 4 {
				return one(p.random.IntN(8) == 0)
			}
			return one(v >= from && v < from+length)
		})
	}
	return p
}

// transportModel shares classes of rows among classes of values. Each count covers some of both, and its truth is far from the prior.
func transportModel(seed uint64, rowClasses, valueClasses, counts int, rows float64, factors bool) *planted {
	p := plant(seed)
	sizes := func(n int) (sizes []float64) {
		for range n {
			sizes = append(sizes, math.Exp(1.5*p.random.NormFloat64()-1.1)/float64(n))
		}
		return sizes
	}
	subsets := func(n int) (members [][]int64) {
		for range counts {
			share, list := 0.05+0.5*p.random.Float64(), make([]int64, n)
			for i := range list {
				list[i] = one(p.random.Float64() < share)
			}
			members = append(members, list)
		}
		return members
	}
	rowSizes, valueSizes, inRows, inValues := sizes(rowClasses), sizes(valueClasses), subsets(rowClasses), subsets(valueClasses)
	for r, rowSize := range rowSizes {
		for v, valueSize := range valueSizes {
			bias := 1.0
			for c := range counts {
				if inRows[c][r]*inValues[c][v] > 0 {
					bias *= []float64{0.1, 2, 1, 3, 0.5}[c%5]
				}
			}
			p.variable(r, rows*rowSize*valueSize, bias)
		}
	}
	for class := range valueClasses {
		rule := Rule{Weight: 1}
		for v := class; v < len(p.truth); v += valueClasses {
			rule.Terms, rule.Low = append(rule.Terms, Term{v, 1}), rule.Low+p.truth[v]
		}
		rule.High = rule.Low
		p.Rules = append(p.Rules, rule)
	}
	for c := range counts {
		p.rule(100, 0, func(v int) int64 {
			return inRows[c][v/valueClasses] * inValues[c][v%valueClasses] * (1 + one(factors && c%2 == 0)*int64(v%valueClasses%4))
		})
	}
	return p
}

// contradict repeats some of the last rules with other counts and weights.
func (p *planted) contradict(n int) *planted {
	for i, rule := range p.Rules[len(p.Rules)-n:] {
		shift := rule.High/int64(3+40*i) + 20
		rule.Low, rule.High, rule.Weight = rule.Low+shift, rule.High+shift, rule.Weight*[]float64{0.5, 3}[i%2]
		p.Rules = append(p.Rules, rule)
	}
	return p
}

var backEnds = []string{"builtin", "cbc"}

// solve also checks what holds of every solution.
func solve(t testing.TB, name string, m *Model) []int64 {
	t.Helper()
	s, err := New(name)
	if err != nil {
		t.Fatal(err)
	}
	solution, err := s.Solve(t.Context(), m)
	if err != nil {
		t.Fatal(err)
	}
	totals := make([]int64, len(m.Totals))
	for i, v := range m.Variables {
		if totals[v.Group] += solution[i]; solution[i] < 0 || solution[i] > v.Max {
			t.Fatalf("%s: variable %d is %d, with a bound of %d", name, i, solution[i], v.Max)
		}
	}
	for group, total := range totals {
		if total != m.Totals[group] {
			t.Fatalf("%s: group %d totals %d, want %d", name, group, total, m.Totals[group])
		}
	}
	return solution
}

func BenchmarkSolve(b *testing.B) {
	models := []struct {
		name  string
		model *planted
	}{
		{"fusion-3000x60", fusionModel(1, 3000, 60, 6e6)},
		{"transport-2000x10", transportModel(1, 50, 40, 10, 1e6, false)},
		{"transport-20000x20", transportModel(1, 200, 100, 20, 1e6, false)},
		{"weighted-20000x20", transportModel(1, 200, 100, 20, 1e6, true)},
		{"contradictory-20000x20", transportModel(1, 200, 100, 20, 1e6, false).contradict(4)},
		{"transport-200000x40", transportModel(1, 500, 400, 40, 2e6, false)},
	}
	for _, name := range backEnds {
		for _, m := range models {
			b.Run(name+"/"+m.name, func(b *testing.B) {
				var solution []int64
				for b.Loop() {
					solution = solve(b, name, &m.model.Model)
				}
				b.ReportMetric(m.model.Violation(solution), "violation")
			})
		}
	}
}

// Violation returns the weighted sum by which a solution misses the rules.
func (m *Model) Violation(solution []int64) (violation float64) {
	for _, rule := range m.Rules {
		sum := int64(0)
		for _, term := range rule.Terms {
			sum += term.Factor * solution[term.Variable]
		}
		violation += rule.Weight * float64(max(rule.Low-sum, sum-rule.High, 0))
	}
	return violation
}
