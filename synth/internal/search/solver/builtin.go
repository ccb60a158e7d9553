package solver

import (
	"context"
	"math/rand/v2"
)

// builtin fits real numbers by proportional scaling, rounds them, and moves whole units until the rules hold.
// It is a heuristic: it may miss a rule that an exact search would meet.
type builtin struct{}

func (builtin) Solve(ctx context.Context, model *Model) ([]int64, error) {
	if err := model.check(); err != nil {
		return nil, err
	}
	p := newProblem(model)
	fitted, err := p.fit(ctx)
	if err != nil {
		return nil, err
	}
	random := newRandom()
	values := p.round(fitted, random)
	if err := p.repair(ctx, fitted, values, random); err != nil {
		return nil, err
	}
	return p.solution(values), nil
}

// newRandom has a fixed seed, since the same model must give the same solution.
func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }
