package verify

import (
	"fmt"

	"github.com/pgrepro/pgrepro/internal/record/workload"
)

const (
	// Tolerance is the ratio within which every operator's counts must lie for a query to be reproduced.
	Tolerance = 2
	// asSlow is the ratio within which two execution times count as alike.
	asSlow = 1.5
)

// Result is what verify found. Its JSON field names are a format.
type Result struct {
	// OK is set when no plan differs, no query fails, and the copy is as synth left it.
	OK bool `json:"ok"`
	// ProductionVersion and CopyVersion are major versions.
	ProductionVersion int       `json:"production_version"`
	CopyVersion       int       `json:"copy_version"`
	Scale             float64   `json:"scale"`
	Summary           Summary   `json:"summary"`
	Problems          []Problem `json:"problems"`
	Notes             []string  `json:"notes"`
	Queries           []*Query  `json:"queries"`

	Database      string         `json:"-"`
	Distributions []Distribution `json:"-"`

	conditions Conditions
}

// Scaled reports whether the copy holds only a share of the large tables' rows.
func (r *Result) Scaled() bool { return r.Scale > 0 && r.Scale < 1 }

// Verdict is the one-word answer for a query.
type Verdict string

// The verdicts.
const (
	// Reproduced needs an identical plan, run on both sides, with every operator's rows and all other work within Tolerance.
	Reproduced Verdict = "reproduced"
	RowsDiffer Verdict = "rows_differ"
	// WorkDiffers is for the same plan and rows with other pages, rechecks, spills, conflicts, triggers or use of time.
	WorkDiffers Verdict = "work_differs"
	// PlanOnly is for an identical plan whose row counts were not measured in production.
	PlanOnly Verdict = "plan_only"
	// Unfinished is for an identical plan that was stopped on both sides before its end.
	Unfinished  Verdict = "unfinished"
	PlanDiffers Verdict = "plan_differs"
	// NotCompared is for a statement that was captured without a plan.
	NotCompared Verdict = "not_compared"
	Failed      Verdict = "failed"
)

// Query is the result for one captured query.
type Query struct {
	ID      string              `json:"id"`
	Name    string              `json:"name"`
	Source  workload.PlanSource `json:"plan_source"`
	Verdict Verdict             `json:"verdict"`
	Comparison
	// Error says why the query failed on the copy.
	Error string   `json:"error,omitempty"`
	Notes []string `json:"notes,omitempty"`
	// Unmet lists the query's row counts that synth missed or could not model.
	Unmet []workload.Outcome `json:"unmet,omitempty"`

	SQL     string               `json:"-"`
	Params  []workload.Param     `json:"-"`
	Columns []workload.ColumnRef `json:"-"`

	stopped bool
}

func (q *Query) judge() Verdict {
	switch {
	case q.Error != "":
		return Failed
	case q.Plan == "":
		return NotCompared
	case q.Plan != Identical:
		return PlanDiffers
	case q.stopped:
		return Unfinished
	case q.WorstRatio == nil:
		return PlanOnly
	case *q.WorstRatio > Tolerance:
		return RowsDiffer
	case len(q.Work) > 0:
		return WorkDiffers
	}
	return Reproduced
}

// AsSlow reports whether the same plan took about as long on the copy as in production.
func (c *Comparison) AsSlow() bool {
	return c.Plan == Identical && c.TimeRatio != nil && *c.TimeRatio >= 1/asSlow && *c.TimeRatio <= asSlow
}

// Problem is a way in which the copy is no longer what synth built.
type Problem struct {
	Kind    ProblemKind `json:"kind"`
	Message string      `json:"message"`
}

// ProblemKind says what has to be done about a Problem.
type ProblemKind string

// The kinds of problem. Drift is undone by restore; the others need a new copy.
const (
	SchemaChanged ProblemKind = "schema"
	RowsChanged   ProblemKind = "rows"
	Drift         ProblemKind = "drift"
)

// Summary counts the verdicts and averages the errors.
type Summary struct {
	Queries int `json:"queries"`
	// Compared counts the queries that have a captured plan.
	Compared      int `json:"compared"`
	Identical     int `json:"identical"`
	SameJoinOrder int `json:"same_join_order"`
	Different     int `json:"different"`
	Failed        int `json:"failed"`
	// PlanOnly counts the identical plans whose row counts were not measured.
	PlanOnly         int `json:"plan_only"`
	Reproduced       int `json:"reproduced"`
	WithinTenPercent int `json:"within_10_percent"`
	AsSlow           int `json:"as_slow"`
	// Errors holds means in which each error is capped at 1, and a query that failed or got another plan counts as 1.
	Errors
	// IdenticalOnly holds the means over the identical plans.
	IdenticalOnly Errors `json:"identical_only"`
}

// Conclude gives each query its verdict and sums them up.
func (r *Result) Conclude() {
	s := Summary{Queries: len(r.Queries)}
	tally := func(counter *int, condition bool) {
		if condition {
			*counter++
		}
	}
	for _, q := range r.Queries {
		q.Verdict = q.judge()
		tally(&s.Compared, q.Source != workload.NoPlan && q.Verdict != NotCompared)
		tally(&s.Identical, q.Plan == Identical)
		tally(&s.SameJoinOrder, q.Plan == SameJoinOrder)
		tally(&s.Different, q.Plan == Different)
		tally(&s.Failed, q.Verdict == Failed)
		tally(&s.PlanOnly, q.Verdict == PlanOnly || q.Verdict == Unfinished)
		tally(&s.Reproduced, q.Verdict == Reproduced)
		tally(&s.WithinTenPercent, q.WorstRatio != nil && *q.WorstRatio <= 1.1)
		tally(&s.AsSlow, q.AsSlow())
	}
	s.Errors = meanErrors(r.Queries, s.SameJoinOrder+s.Different+s.Failed)
	s.IdenticalOnly = meanErrors(r.Queries, 0)
	if r.Scaled() {
		s.Latency = nil
	}
	r.Summary = s
	r.OK = r.Failure() == ""
}

func meanErrors(queries []*Query, misses int) Errors {
	mean := func(figure func(Errors) *float64) *float64 {
		sum, n := float64(misses), misses
		for _, q := range queries {
			if value := figure(q.Errors); value != nil {
				sum, n = sum+min(*value, 1), n+1
			}
		}
		if n == 0 {
			return nil
		}
		return new(sum / float64(n))
	}
	return Errors{
		Scan:    mean(func(e Errors) *float64 { return e.Scan }),
		Join:    mean(func(e Errors) *float64 { return e.Join }),
		Group:   mean(func(e Errors) *float64 { return e.Group }),
		Latency: mean(func(e Errors) *float64 { return e.Latency }),
	}
}

// Failure says why the copy does not pass, or is empty if it does.
func (r *Result) Failure() string {
	s := r.Summary
	switch {
	case s.SameJoinOrder+s.Different > 0:
		return fmt.Sprintf("%d of %d plans differ from production's", s.SameJoinOrder+s.Different, s.Compared)
	case s.Failed > 0:
		return fmt.Sprintf("%d of %d queries failed on the copy", s.Failed, s.Queries)
	case len(r.Problems) > 0:
		return "the copy has changed since it was built"
	case s.Compared == 0:
		return "no query has a captured plan to compare with"
	}
	return ""
}
