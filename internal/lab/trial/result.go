package trial

import (
	"cmp"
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
}

// Query is one query before and after the change. A side on which it failed is nil.
type Query struct {
	ID          string       `json:"id"`
	Name        string       `json:"name"`
	Before      *Measurement `json:"before"`
	After       *Measurement `json:"after"`
	PlanChanged bool         `json:"plan_changed"`
	Error       string       `json:"error,omitempty"`
	Notes       []string     `json:"notes,omitempty"`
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

// SamePlan reports whether two measurements ran an identical plan.
func SamePlan(a, b *Measurement) bool {
	return verify.Compare(a.Plan, []*plan.Plan{b.Plan}, verify.Conditions{}).Plan == verify.Identical
}

// Failed counts the queries that could not be measured on both sides.
func (r *Result) Failed() (n int) {
	for _, q := range r.Queries {
		if q.Error != "" {
			n++
		}
	}
	return n
}
