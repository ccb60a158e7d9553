package witness

import "slices"

func isComparison(operator string) bool {
	return slices.Contains([]string{"=", "<", "<=", ">", ">=", between}, operator)
}

// compareEdits covers =, <, >, BETWEEN, IN and IS NULL, on any type.
func compareEdits(s subject) (e edits) {
	if s.operator == nullTest {
		return edits{pass: []edit{fixed(absent)}, fail: []edit{func(value string, d *draw) string {
			if value == absent {
				return "1"
			}
			return value
		}}}
	}
	if !isComparison(s.operator) {
		return e
	}
	first, last := s.constants[0], s.constants[len(s.constants)-1]
	switch s.operator {
	case "=":
		for _, text := range s.constants {
			e.pass = append(e.pass, fixed(text))
		}
		e.fail = []edit{beside(first, 1, 1), beside(first, -1, 1)}
	case "<":
		e = edits{[]edit{beside(first, -1, 1)}, []edit{beside(first, 1, 0)}}
	case "<=":
		e = edits{[]edit{beside(first, -1, 0)}, []edit{beside(first, 1, 1)}}
	case ">":
		e = edits{[]edit{beside(first, 1, 1)}, []edit{beside(first, -1, 0)}}
	case ">=":
		e = edits{[]edit{beside(first, 1, 0)}, []edit{beside(first, -1, 1)}}
	case between:
		e = edits{[]edit{beside(first, 1, 0), beside(last, -1, 0)}, []edit{beside(first, -1, 1), beside(last, 1, 1)}}
	}
	return e
}

// beside gives values on one side of a constant, at least some steps away.
func beside(constant string, side, least int) edit {
	return func(_ string, d *draw) string { return step(constant, side*(least+d.serial)) }
}
