package trial

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// Result is what a change did to each query. Its JSON field names are a format.
type Result struct {
	// Scale is below 1 on a scaled copy, whose times say nothing about production's.
	Scale   float64  `json:"scale"`
	Notes   []string `json:"notes"`
	Queries []*Query `json:"queries"`
	// Migration is set if the change was one.
	Migration *Applied `json:"migration,omitempty"`
}

// Query is one query before and after the change. A side on which it failed is nil.
type Query struct {
	ID          string       `json:"id"`
	Name        string       `json:"name"`
	Before      *Measurement `json:"before"`
	After       *Measurement `json:"after"`
	PlanChanged bool         `json:"plan_changed"`
	// Slowdown is the larger of the ratios of rows read and of buffers, after over before. TooSlow says that it passes the limit.
	Slowdown float64  `json:"slowdown,omitempty"`
	TooSlow  bool     `json:"too_slow,omitempty"`
	Error    string   `json:"error,omitempty"`
	Notes    []string `json:"notes,omitempty"`
}

// Measurement is the work that a query did. Rows and buffers, unlike time, carry over to other hardware.
type Measurement struct {
	MS float64 `json:"ms"`
	// TimedOut says that the query was stopped after MS, so that its plan is an estimate and its work unknown.
	TimedOut bool `json:"timed_out,omitempty"`
	// RowsRead counts the rows that table scans returned or discarded.
	RowsRead float64 `json:"rows_read"`
	// Buffers counts the pages found in, or read into, shared buffers.
	Buffers float64    `json:"buffers"`
	Plan    *plan.Plan `json:"explain"`
}

// Measure sums up runs of one query by the run with the median time.
func Measure(runs []*plan.Plan) *Measurement {
	byTime := slices.SortedFunc(slices.Values(runs), func(a, b *plan.Plan) int { return cmp.Compare(a.ExecutionTime, b.ExecutionTime) })
	run := byTime[(len(runs)-1)/2]
	m := &Measurement{MS: run.ExecutionTime, Buffers: run.Root.SharedHit + run.Root.SharedRead, Plan: run}
	for _, operator := range verify.Operators(run.Root) {
		if operator.Relation != "" && operator.Type != "ModifyTable" {
			m.RowsRead += operator.Returned() + operator.Discarded() + operator.RemovedByRecheck*operator.Loops
		}
	}
	return m
}

// Work sums what does not depend on the machine: the rows that the operators handled, and the pages that they touched.
func (m *Measurement) Work() float64 {
	const rowsPerSpilledPage = 20
	work := m.Buffers + rowsPerSpilledPage*m.Plan.Root.TempWritten
	for _, operator := range verify.Operators(m.Plan.Root) {
		work += operator.Returned() + operator.Discarded() + operator.RemovedByRecheck*operator.Loops
	}
	return work
}

// SamePlan reports whether two measurements ran an identical plan.
func SamePlan(a, b *Measurement) bool {
	return verify.Compare(a.Plan, []*plan.Plan{b.Plan}, verify.Conditions{}).Plan == verify.Identical
}

// Failure says why the change does not pass, or is empty if it does.
func (r *Result) Failure() string {
	var failed, slowed int
	for _, q := range r.Queries {
		if q.Error != "" {
			failed++
		} else if q.TooSlow {
			slowed++
		}
	}
	switch {
	case failed > 0:
		return fmt.Sprintf("%d of %d queries failed", failed, len(r.Queries))
	case slowed > 0:
		return fmt.Sprintf("%d of %d queries do more work than --max-slowdown allows", slowed, len(r.Queries))
	}
	return ""
}

// judge holds the work after a change to a limit. Zero is no limit.
func (q *Query) judge(limit float64) {
	const smoothing = 100 // so that 9 pages for 3 are not a threefold slowdown
	switch {
	case q.Before.TimedOut:
	case q.After.TimedOut:
		q.TooSlow = limit > 0
	default:
		q.Slowdown = max((q.After.RowsRead+smoothing)/(q.Before.RowsRead+smoothing), (q.After.Buffers+smoothing)/(q.Before.Buffers+smoothing))
		q.TooSlow = limit > 0 && q.Slowdown > limit
	}
	if q.TooSlow && q.Slowdown > 0 {
		q.Notes = append(q.Notes, fmt.Sprintf("It does %.1f times the work, and the limit is %g.", q.Slowdown, limit))
	} else if q.TooSlow {
		q.Notes = append(q.Notes, "It no longer finishes.")
	}
}
