package rowfit

import (
	"context"
	"fmt"
	"math"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

// judged fits a problem for a server that counts twice what the search does. It returns the last rows given.
func judged(t *testing.T, rounds int, distance func(miss float64, call int) float64) (*searchtest.Problem, searchtest.Rows, workload.Outcome) {
	t.Helper()
	p, rows, calls := searchtest.New(1, 0), searchtest.Rows{}, 0
	child := &view.Source{Table: p.Child, Alias: "c"}
	block := &view.Block{Sources: []*view.Source{child}, Conds: []*view.Expr{view.Apply(view.Less, view.Column(child, "x"), view.Column(child, "z"))}}
	p.Constraints = []*view.Constraint{{Measure: view.Rows, Firmness: view.Observed, Low: 200, High: 200, Terms: []view.Term{{Block: block, Share: 1}}}}
	in := input(t, p, 1, whole, rows)
	add := in.Ready
	in.Rounds, in.Drafts, in.Ready = rounds, true, func(data dataset.Table) error {
		if calls > 0 { // by then the tables come one at a time
			delete(rows, p.Catalog.Table(data.Definition().Name))
		}
		return add(data)
	}
	in.Observe = func(context.Context) (*Observation, error) {
		seen := *p.Constraints[0]
		seen.Low = 2 * rows.Count(&seen)
		seen.High, calls = seen.Low, calls+1
		return &Observation{Counts: []*view.Constraint{&seen}, Distance: distance(math.Abs(seen.Low-200), calls)}, nil
	}
	outcomes, err := Run(t.Context(), in)
	must(t, err)
	return p, rows, outcomes[0]
}

func TestRoundsMeetTheServersCount(t *testing.T) {
	p, rows, outcome := judged(t, 3, func(miss float64, _ int) float64 { return miss })
	if got := 2 * rows.Count(p.Constraints[0]); math.Abs(got-200) > 2 || float64(outcome.Reached) != got {
		t.Errorf("the server counts %g, and the outcome is %+v", got, outcome)
	}
}

func TestARoundThatDoesNotHelpIsUndone(t *testing.T) {
	p, rows, outcome := judged(t, 3, func(_ float64, call int) float64 { return float64(call) })
	first, want, _ := judged(t, 0, nil)
	if fmt.Sprint(rows[p.Child]) != fmt.Sprint(want[first.Child]) {
		t.Error("the rows are not those of a fit without rounds")
	}
	if outcome.Status != workload.Missed || outcome.Reached != 400 {
		t.Errorf("the outcome is %+v, but the server counts 400", outcome)
	}
}
