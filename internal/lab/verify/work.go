package verify

import (
	"fmt"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// WorkDifference is work other than rows that production and the copy did not do alike.
type WorkDifference struct {
	// Kind is buffers, rechecks, spills, conflicts, trigger_calls, or time.
	Kind       string  `json:"kind"`
	Production float64 `json:"production"`
	Copy       float64 `json:"copy"`
	// Message says what differs, and the likely cause.
	Message string `json:"message"`
}

// pageSmoothing is added to both sides of a ratio of pages.
const pageSmoothing = 100

func ratioOf(a, b, smoothing float64) float64 {
	return (max(a, b) + smoothing) / (min(a, b) + smoothing)
}

func total(operators []Operator, figure func(Operator) float64) (sum float64) {
	for _, operator := range operators {
		sum += figure(operator)
	}
	return sum
}

func (c *Comparison) differIf(differs bool, kind string, production, replica float64, format string, args ...any) {
	if differs {
		c.Work = append(c.Work, WorkDifference{kind, production, replica, fmt.Sprintf(format, args...)})
	}
}

// compareWork holds each kind of work to the Tolerance. A kind that is a small part of the whole is forgiven more.
func (c *Comparison) compareWork(captured, last *plan.Plan) {
	both := func(figure func(Operator) float64) (float64, float64) {
		return total(c.Production, figure), total(c.Copy, figure)
	}
	pages := captured.Root.Buffers()
	if pages == 0 && last.Root.Buffers() > 0 {
		c.Unmeasured = append(c.Unmeasured, "buffers")
	} else {
		got, at := last.Root.Buffers(), c.widestPageGap()
		c.differIf(ratioOf(pages, got, pageSmoothing) > Tolerance, "buffers", pages, got,
			"Production touched %.0f pages and the copy %.0f, with the widest gap in %s. %s", pages, got, Title(at.Node), pageCause(at, got > pages))
		want, got := captured.Root.TempWritten, last.Root.TempWritten
		c.differIf(ratioOf(want, got, pageSmoothing+pages/2) > Tolerance, "spills", want, got,
			"Production spilled %.0f pages to disk and the copy %.0f. The rows that it sorts or hashes probably have other widths.", want, got)
	}
	read := total(c.Production, func(o Operator) float64 { return o.Returned() + o.Discarded() })
	want, got := both(func(o Operator) float64 { return o.RemovedByRecheck * o.Loops })
	c.differIf(ratioOf(want, got, pageSmoothing+read/4) > Tolerance, "rechecks", want, got,
		"Production's index rechecks removed %.0f rows and the copy's %.0f. The rows that nearly match are not the same in number.", want, got)
	want, got = both(func(o Operator) float64 { return o.Conflicts })
	c.differIf(ratioOf(want, got, smoothing) > Tolerance, "conflicts", want, got,
		"Production met %.0f conflicting rows and the copy %.0f. The keys that it inserts overlap the table's otherwise.", want, got)
	want, got = captured.TriggerCalls(), last.TriggerCalls()
	c.differIf(ratioOf(want, got, smoothing) > Tolerance, "trigger_calls", want, got,
		"Production called triggers %.0f times and the copy %.0f. The copy probably lacks one, or other rows set it off.", want, got)
}

// ownPages leaves out the pages of the operators below.
func ownPages(o Operator) float64 {
	own := o.Buffers()
	for _, child := range o.Children {
		own -= child.Buffers()
	}
	return max(own, 0)
}

func (c *Comparison) widestPageGap() (at Operator) {
	widest := -1.0
	for i, production := range c.Production {
		if gap := max(ownPages(production)-ownPages(c.Copy[i]), ownPages(c.Copy[i])-ownPages(production)); gap > widest {
			at, widest = production, gap
		}
	}
	return at
}

func pageCause(at Operator, copyHasMore bool) string {
	switch {
	case at.Type == "ModifyTable":
		return "Its writes probably change other indexes, or fill other pages."
	case at.Index == "" && at.Type != "Bitmap Heap Scan":
		return "It probably fetches long values from TOAST, or calls a function that reads tables."
	case copyHasMore:
		return "The rows that it fetches probably lie closer together in production."
	}
	return "Production probably has dead rows there, or its rows lie further apart, or a function reads tables."
}

// timePart is a place where a statement spends time, in milliseconds.
type timePart struct {
	name, cause         string
	production, replica float64
	// factor and leastGap say from when it counts: noise alone can stretch an operator severalfold.
	factor, leastGap float64
}

// compareTimeParts finds a part that holds most of the time on one side and next to none on the other.
// The other parts show how the two machines compare.
func (c *Comparison) compareTimeParts(captured *plan.Plan, runs []*plan.Plan) {
	if captured.Root.TotalTime == 0 {
		c.Unmeasured = append(c.Unmeasured, "time")
		return
	}
	var parts []timePart
	add := func(name, cause string, figure func(*plan.Plan) float64) {
		parts = append(parts, timePart{name, cause, figure(captured), medianOf(runs, figure), 4, 50})
	}
	add("triggers", "The copy probably lacks one, or it does other work on other rows.", (*plan.Plan).TriggerTime)
	add("JIT compilation", "One of the two servers probably lacks JIT.", func(p *plan.Plan) float64 { return p.JIT.Timing.Total })
	if captured.PlanningTime > 0 {
		add("planning", "Its catalog caches were probably cold, or it waited for a lock.", func(p *plan.Plan) float64 { return p.PlanningTime })
	} else {
		c.Unmeasured = append(c.Unmeasured, "planning")
	}
	running := func(p *plan.Plan) float64 { return max(p.Root.TotalTime-p.JIT.Timing.Total, 0) }
	for i, production := range c.Production {
		parts = append(parts, timePart{Title(production.Node), "It probably waited for the disk or a lock, or its expressions cost more on other values.",
			production.Share * running(captured), c.Copy[i].Share * medianOf(runs, running), 10, 100})
	}
	var whole timePart
	for _, part := range parts {
		whole.production, whole.replica = whole.production+part.production, whole.replica+part.replica
	}
	for _, part := range parts {
		speed := (whole.replica - part.replica + 1) / (whole.production - part.production + 1)
		if min(whole.production-part.production, whole.replica-part.replica) < 5 { // too little to tell the machines apart
			speed = 1
		}
		most := part.production > whole.production/2 && part.production*speed > part.factor*part.replica ||
			part.replica > whole.replica/2 && part.replica > part.factor*part.production*speed
		gap := max(part.production-part.replica, part.replica-part.production)
		alone := speed == 1 && part.leastGap == 100 && ratioOf(part.production, part.replica, 1) < 30 // other hardware can explain that
		c.differIf(most && !alone && gap > part.leastGap && ratioOf(whole.production, whole.replica, 0) > Tolerance, "time", part.production, part.replica,
			"Production spent %.0f of %.0f ms in %s, and the copy %.0f of %.0f. %s",
			part.production, whole.production, part.name, part.replica, whole.replica, part.cause)
	}
}

// noteWork puts into words what differs, and what is not known.
func (q *Query) noteWork() {
	if q.judge() == WorkDiffers { // where rows differ, so does all that follows from them
		for _, difference := range q.Work {
			q.note("%s", difference.Message)
		}
	}
	// A scaled copy says once what it leaves out.
	if len(q.Unmeasured) > 0 && q.TimeRatio != nil {
		q.note("Production's plan does not record its %s, so that is not compared.", strings.Join(q.Unmeasured, " or "))
	}
}
