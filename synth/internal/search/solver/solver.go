// Package solver solves the integer programs that share a table's rows among classes of values.
package solver

import "context"

// Solver is a back end. The same model always gives the same solution.
type Solver interface {
	// Solve returns one whole, non-negative number per variable. Every group's total holds.
	// The rules hold if they can; if not, their weighted violation is as small as the back end
	// can make it. Among such solutions it prefers the one nearest to the priors.
	Solve(ctx context.Context, model *Model) ([]int64, error)
}

// Model is an integer program. Each variable belongs to exactly one group.
type Model struct {
	Variables []Variable
	// Totals holds the sum that each group's variables must reach.
	Totals []int64
	Rules  []Rule
}

// Variable is an unknown number of rows.
type Variable struct {
	Group int
	// Prior is the value it would take with no rules. A variable whose prior is zero
	// is raised only when the rules or its group's total cannot be met otherwise.
	Prior float64
	// Max bounds it from above. Use Unbounded for no bound.
	Max int64
}

// Unbounded is the Max or High that bounds nothing.
const Unbounded = int64(1) << 53

// Rule asks that a weighted sum of variables lie in [Low, High].
type Rule struct {
	Terms     []Term
	Low, High int64
	// Weight is the price of missing the range by one.
	Weight float64
}

// Term is a variable times a positive scaling factor.
type Term struct {
	Variable int
	Factor   int64
}
