package advise

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// misjudged is the ratio from which an estimate counts as wrong.
const misjudged = 10

func number(n float64) string { return humanize.Comma(int64(n + 0.5)) }

// diagnose goes by production's plan if that was measured, and else by the copy's.
func (s *subject) diagnose(checked *verify.Query) string {
	switch {
	case s.production != nil && s.production.Measured():
		return explain(s.production)
	case s.Before != nil && !s.Before.TimedOut:
		return "On the copy: " + explain(s.Before.Plan)
	case s.Before != nil:
		operators := verify.Operators(s.Before.Plan.Root)
		return fmt.Sprintf("It does not finish in %s ms. The planner expects most of the cost in %s.", number(s.Before.MS), verify.Title(costliest(operators).Node))
	}
	return cmp.Or(checked.Error, "Nothing was measured.")
}

// effort is an operator's own part of the work: in rows and pages if it ran, and else in the planner's cost.
func effort(o verify.Operator, measured bool) float64 {
	own := o.TotalCost
	if measured {
		own = o.Returned() + o.Discarded() + o.RemovedByRecheck*o.Loops + 10*o.Buffers()
	}
	for _, child := range o.Children {
		if measured {
			own -= 10 * child.Buffers()
		} else {
			own -= child.TotalCost
		}
	}
	return max(own, 0)
}

func costliest(operators []verify.Operator) verify.Operator {
	// A CTE Scan's time is that of the CTE's own operators, counted again.
	if rest := slices.DeleteFunc(slices.Clone(operators), func(o verify.Operator) bool { return o.Type == "CTE Scan" }); verify.Bottleneck(rest) >= 0 {
		slowest, whole := rest[verify.Bottleneck(rest)], 0.0
		for _, o := range rest {
			whole += o.Share
		}
		slowest.Share /= whole
		return slowest
	}
	measured := operators[0].Loops > 0
	return slices.MaxFunc(operators, func(a, b verify.Operator) int { return cmp.Compare(effort(a, measured), effort(b, measured)) })
}

func explain(p *plan.Plan) string {
	whole := cmp.Or(p.ExecutionTime, p.Root.TotalTime+p.TriggerTime())
	switch {
	case p.TriggerTime() > whole/2:
		trigger := slices.MaxFunc(p.Triggers, func(a, b plan.Trigger) int { return cmp.Compare(a.Time, b.Time) })
		return fmt.Sprintf("The trigger %s runs %s times, and takes %s of %s ms.", cmp.Or(trigger.Constraint, trigger.Name), number(trigger.Calls), number(trigger.Time), number(whole))
	case p.JIT.Timing.Total > whole/2 && !has(p, func(n *plan.Node) bool { return n.WorkersLaunched > 0 }): // each worker's time is added
		return fmt.Sprintf("JIT compilation takes %s of %s ms.", number(p.JIT.Timing.Total), number(whole))
	case p.PlanningTime > whole:
		return fmt.Sprintf("Planning takes %s ms, and running %s.", number(p.PlanningTime), number(whole))
	}
	operators := verify.Operators(p.Root)
	text := describeWork(costliest(operators), whole)
	if o := firstMisjudged(operators); o != nil {
		text += fmt.Sprintf(" The planner expected %s from %s, and got %s.", rows(o.EstimatedRows), verify.Title(o.Node), number(o.Rows.Mean))
	}
	return text
}

func rows(n float64) string {
	if number(n) == "1" {
		return "1 row"
	}
	return number(n) + " rows"
}

func describeWork(o verify.Operator, whole float64) string {
	text := verify.Title(o.Node) + " does most of the work: it "
	if o.Share > 0 {
		text = fmt.Sprintf("%s takes %.0f%% of %s ms: it ", verify.Title(o.Node), 100*o.Share, number(whole))
	}
	if o.Loops > float64(o.Processes) {
		text += "runs " + number(o.Loops) + " times, and "
	}
	read := o.Returned() + o.Discarded() + o.RemovedByRecheck*o.Loops
	if o.Relation == "" {
		input := 0.0
		for _, child := range o.Children {
			input += child.Rows.Mean * child.Loops
		}
		read = max(input, o.Discarded())
	}
	if read > 2*o.Returned() {
		text += fmt.Sprintf("reads %s to return %s", rows(read), number(o.Returned()))
	} else {
		text += "returns " + rows(o.Returned())
	}
	switch {
	case o.Spills():
		text += ", spilling to disk"
	case o.Relation != "" && o.Buffers() > read/5:
		text += ", from " + number(o.Buffers()) + " pages"
	}
	return text + "."
}

// underestimate is how many times more rows an operator returned than the planner expected.
func underestimate(n *plan.Node) float64 { return (n.Rows.Mean + 1) / (n.EstimatedRows + 1) }

// firstMisjudged returns the worst underestimate that does not come from one below it.
func firstMisjudged(operators []verify.Operator) (worst *verify.Operator) {
	for i, o := range operators {
		inherited := slices.ContainsFunc(o.Children, func(child *plan.Node) bool {
			return underestimate(child) >= misjudged && !strings.HasPrefix(child.Type, "Bitmap")
		})
		if underestimate(o.Node) >= misjudged && !inherited && !strings.HasPrefix(o.Type, "Bitmap I") && (worst == nil || underestimate(o.Node) > underestimate(worst.Node)) {
			worst = &operators[i]
		}
	}
	return worst
}

// has reports whether some operator passes a test.
func has(p *plan.Plan, test func(*plan.Node) bool) (found bool) {
	p.Root.Walk(func(n *plan.Node) { found = found || test(n) })
	return found
}
