package advise

import (
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
)

// Result is the advice on a workload. Its JSON field names are a format.
type Result struct {
	Queries []*Query `json:"queries"`
	// Set is nil if no fix was found.
	Set   *Set     `json:"set,omitempty"`
	Notes []string `json:"notes"`

	Verified *verify.Result `json:"-"`
}

// Query is the advice on one query.
type Query struct {
	ID        string         `json:"id"`
	Name      string         `json:"name"`
	Diagnosis string         `json:"diagnosis"`
	Verdict   verify.Verdict `json:"verdict"`
	// Before is nil if the query failed, or the budget did not reach it.
	Before *trial.Measurement `json:"before"`
	// Fixes has the best first.
	Fixes []*Fix   `json:"fixes"`
	Tried int      `json:"tried"`
	Notes []string `json:"notes,omitempty"`
}

// Fix is a change that made a query faster on the copy.
type Fix struct {
	// SQL runs before the query, in its session. Rewrite, if set, then takes the query's place.
	SQL     []string `json:"sql"`
	Rewrite string   `json:"rewrite,omitempty"`
	// Speedup is a lower bound if the query did not finish before.
	Speedup float64            `json:"speedup"`
	After   *trial.Measurement `json:"after"`
	// Diagnostic marks a planner method that is turned off. That shows a better plan, and is no fix to keep.
	Diagnostic bool  `json:"diagnostic,omitempty"`
	IndexBytes int64 `json:"index_bytes,omitempty"`
	// Slows lists the other captured queries that it makes slower.
	Slows []Effect `json:"slows,omitempty"`
	// Unmeasured lists the new plan's row counts that no capture shows.
	Unmeasured []string `json:"unmeasured,omitempty"`
	// Trust says in words how far the speed-up carries over to production.
	Trust string   `json:"trust"`
	Notes []string `json:"notes,omitempty"`

	steps []*step
	// times holds each query's milliseconds with the fix, where it changes them.
	times map[*subject]float64
}

// Effect is what a change does to one query. A Speedup below 1 is a slowdown.
type Effect struct {
	Name    string  `json:"name"`
	Speedup float64 `json:"speedup"`
}

// Set is few changes that together give each query most of what its best fix gives.
type Set struct {
	// SQL holds what all sessions share. Settings and rewrites stay with their queries.
	SQL        []string `json:"sql"`
	IndexBytes int64    `json:"index_bytes"`
	Queries    []Member `json:"queries"`
}

// Member is one query under the whole Set. Its Speedup is 0 if the budget ended before it was measured.
type Member struct {
	Effect
	SQL     []string `json:"sql,omitempty"`
	Rewrite string   `json:"rewrite,omitempty"`
}
