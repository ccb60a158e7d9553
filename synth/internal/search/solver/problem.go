package solver

import (
	"cmp"
	"slices"
)

// problem is a model laid out for quick passes. Its variables are numbered group by group,
// without those that can only be zero. Its rules ascend by weight, without those that no solution can change.
type problem struct {
	model     *Model
	variables []Variable
	original  []int32 // each variable's number in the model
	starts    []int32 // each group's first variable, and the end
	rules     []rule
	// uses[useStarts[v]:useStarts[v+1]] are the rules that variable v is in.
	uses      []use
	useStarts []int32
}

type rule struct {
	low, high int64
	// weight is relative to the lightest rule's.
	weight    float64
	variables []int32
	cells     []cell
	maxFactor float64
}

// cell is a rule's terms that have the same group and factor: its variables from the previous cell's end to this one's.
type cell struct {
	group, end int32
	factor     float64
}

type use struct {
	rule   int32
	factor int64
}

func newProblem(m *Model) *problem {
	p := &problem{model: m, starts: make([]int32, len(m.Totals)+1)}
	free := func(v Variable) bool { return v.Max > 0 && m.Totals[v.Group] > 0 }
	for _, v := range m.Variables {
		if free(v) {
			p.starts[v.Group+1]++
		}
	}
	for group := range m.Totals {
		p.starts[group+1] += p.starts[group]
	}
	count := p.starts[len(m.Totals)]
	p.variables, p.original, p.useStarts = make([]Variable, count), make([]int32, count), make([]int32, count+1)
	number, next := make([]int32, len(m.Variables)), slices.Clone(p.starts)
	for i, v := range m.Variables {
		if number[i] = -1; free(v) {
			number[i], v.Max = next[v.Group], min(v.Max, m.Totals[v.Group])
			p.variables[number[i]], p.original[number[i]] = v, int32(i)
			next[v.Group]++
		}
	}
	var terms []Term
	for _, r := range m.Rules {
		terms = terms[:0]
		for _, term := range r.Terms {
			if number[term.Variable] >= 0 {
				terms = append(terms, Term{int(number[term.Variable]), term.Factor})
			}
		}
		if len(terms) > 0 && r.Weight > 0 && (r.Low > 0 || r.High < Unbounded) {
			p.rules = append(p.rules, p.newRule(r, terms))
		}
	}
	slices.SortStableFunc(p.rules, func(a, b rule) int { return cmp.Compare(a.weight, b.weight) })
	for i := len(p.rules) - 1; i >= 0; i-- {
		p.rules[i].weight /= p.rules[0].weight
	}
	p.indexUses()
	return p
}

func (p *problem) newRule(r Rule, terms []Term) rule {
	byVariable := func(a, b Term) int { return a.Variable - b.Variable }
	if !slices.IsSortedFunc(terms, byVariable) {
		slices.SortFunc(terms, byVariable)
	}
	built := rule{low: r.Low, high: r.High, weight: r.Weight, variables: make([]int32, 0, len(terms))}
	for i := 0; i < len(terms); i++ {
		term := terms[i]
		for ; i+1 < len(terms) && terms[i+1].Variable == term.Variable; i++ {
			term.Factor += terms[i+1].Factor
		}
		built.variables = append(built.variables, int32(term.Variable))
		c := cell{int32(p.variables[term.Variable].Group), int32(len(built.variables)), float64(term.Factor)}
		if last := len(built.cells) - 1; last >= 0 && built.cells[last].group == c.group && built.cells[last].factor == c.factor {
			built.cells[last] = c
		} else {
			built.cells, built.maxFactor = append(built.cells, c), max(built.maxFactor, c.factor)
		}
	}
	return built
}

// each visits a rule's terms, cell by cell.
func (r *rule) each(visit func(variables []int32, factor float64)) {
	from := int32(0)
	for _, c := range r.cells {
		visit(r.variables[from:c.end], c.factor)
		from = c.end
	}
}

func (p *problem) indexUses() {
	for _, r := range p.rules {
		for _, v := range r.variables {
			p.useStarts[v+1]++
		}
	}
	for v := range p.variables {
		p.useStarts[v+1] += p.useStarts[v]
	}
	p.uses = make([]use, p.useStarts[len(p.variables)])
	next := slices.Clone(p.useStarts)
	for i := range p.rules {
		p.rules[i].each(func(variables []int32, factor float64) {
			for _, v := range variables {
				p.uses[next[v]] = use{int32(i), int64(factor)}
				next[v]++
			}
		})
	}
}

func (p *problem) usesOf(v int32) []use { return p.uses[p.useStarts[v]:p.useStarts[v+1]] }

// solution numbers the values as the model does.
func (p *problem) solution(values []int64) []int64 {
	solution := make([]int64, len(p.model.Variables))
	for v, value := range values {
		solution[p.original[v]] = value
	}
	return solution
}
