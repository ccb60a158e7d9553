package analyse

import (
	"errors"
	"math"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// behindGate returns the scope below a One-Time Filter. One that tests the driving row lets its input run only for those that pass.
func (a *analyser) behindGate(gate, input *plan.Node, s scope) scope {
	if _, err := a.conditions(gate.OneTimeFilter, branch{share: 1}); !errors.Is(err, errUnknownName) {
		return s
	}
	passing, err := expand(s.driver, func(b branch) ([]branch, error) {
		b, err := a.restrict(b, gate.OneTimeFilter)
		return []branch{b}, err
	})
	if err != nil || len(passing) == 0 {
		s.driver = nil // so the input's counts are listed as not modelled
		return s
	}
	runs := input.Loops / max(s.repeats, 1)
	m := measurement{low: math.Floor(runs), high: math.Ceil(runs*(1+s.unread)) + s.spare, perView: true}
	if s.partlyDriven {
		m.high = math.Inf(1)
	}
	if s.cacheKeys != nil {
		m = s.cached(m, nil)
	}
	a.record(gate, passing, m)
	s.driver = passing
	return s
}
