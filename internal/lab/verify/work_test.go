package verify

import (
	"fmt"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

func TestReproducedMeansTheSameWork(t *testing.T) {
	// A run takes 400 ms, half in each scan, on a machine of the given slowness.
	run := func(slowness float64, change func(*plan.Plan)) *plan.Plan {
		root := op("Append", 2000, scan("a", 1000), scan("b", 1000))
		root.SharedHit, root.TotalTime = 1000, 400*slowness
		root.Children[0].TotalTime, root.Children[1].TotalTime = 200*slowness, 200*slowness
		p := &plan.Plan{Root: root, PlanningTime: slowness, ExecutionTime: 400 * slowness}
		change(p)
		return p
	}
	for name, c := range map[string]struct {
		change func(*plan.Plan)
		want   string
	}{
		"other hardware": {func(*plan.Plan) {}, "reproduced [] []"},
		"no buffers":     {func(p *plan.Plan) { p.Root.SharedHit = 0 }, "reproduced [] [buffers]"},
		"pages":          {func(p *plan.Plan) { p.Root.SharedRead = 9000 }, "work_differs [buffers] []"},
		"spill":          {func(p *plan.Plan) { p.Root.TempWritten = 5000 }, "work_differs [spills] []"},
		"rechecks":       {func(p *plan.Plan) { p.Root.Children[0].RemovedByRecheck = 9000 }, "work_differs [rechecks] []"},
		"conflicts":      {func(p *plan.Plan) { p.Root.Conflicts = 500 }, "work_differs [conflicts] []"},
		"row trigger":    {func(p *plan.Plan) { p.Triggers = []plan.Trigger{{Calls: 500}} }, "work_differs [trigger_calls] []"},
		"one slow call":  {func(p *plan.Plan) { p.Triggers = []plan.Trigger{{Calls: 1, Time: 9000}} }, "work_differs [time] []"},
		"planning":       {func(p *plan.Plan) { p.PlanningTime = 9000 }, "work_differs [time] []"},
		"jit":            {func(p *plan.Plan) { p.JIT.Timing.Total, p.Root.TotalTime = 9000, 11000 }, "work_differs [time] []"},
		"a wait":         {func(p *plan.Plan) { p.Root.Children[0].TotalTime, p.Root.TotalTime = 61000, 62000 }, "work_differs [time] []"},
	} {
		q := Query{Comparison: Compare(run(5, c.change), []*plan.Plan{run(1, func(*plan.Plan) {})}, Conditions{})}
		kinds := []string{}
		for _, difference := range q.Work {
			kinds = append(kinds, difference.Kind)
		}
		if got := fmt.Sprint(q.judge(), " ", kinds, " ", q.Unmeasured); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
