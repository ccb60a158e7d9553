package solver

import (
	"fmt"
	"math"
)

// New returns the back end of that name: "builtin" or "cbc".
func New(name string) (Solver, error) {
	switch name {
	case "builtin":
		return builtin{}, nil
	case "cbc":
		return newCBC()
	}
	return nil, fmt.Errorf("there is no solver %q; choose builtin or cbc", name)
}

// maxSize bounds a model's variables, and its terms, so that they can be numbered in 32 bits.
const maxSize = 1 << 28

// check refuses a model that is malformed, or whose totals cannot be reached.
func (m *Model) check() error {
	room := make([]int64, len(m.Totals))
	for i, v := range m.Variables {
		if v.Group < 0 || v.Group >= len(m.Totals) || v.Max < 0 || !(v.Prior >= 0) || math.IsInf(v.Prior, 0) {
			return fmt.Errorf("variable %d is invalid: %+v", i, v)
		}
		room[v.Group] = min(room[v.Group]+min(v.Max, Unbounded), Unbounded)
	}
	for group, total := range m.Totals {
		if total < 0 || total > room[group] {
			return fmt.Errorf("group %d must total %d, but its variables allow 0 to %d", group, total, room[group])
		}
	}
	size := len(m.Variables)
	for i, rule := range m.Rules {
		if rule.Low > rule.High || !(rule.Weight >= 0) || math.IsInf(rule.Weight, 0) {
			return fmt.Errorf("rule %d is invalid: range %d to %d, weight %v", i, rule.Low, rule.High, rule.Weight)
		}
		for _, term := range rule.Terms {
			if term.Variable < 0 || term.Variable >= len(m.Variables) || term.Factor <= 0 {
				return fmt.Errorf("rule %d has an invalid term: %+v", i, term)
			}
		}
		size += len(rule.Terms)
	}
	if size > maxSize {
		return fmt.Errorf("the model has %d variables and terms; the limit is %d", size, maxSize)
	}
	return nil
}
