package report

import (
	"fmt"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// words turns a name from the JSON output into what people read.
func words[T ~string](name T) string {
	if name == "" {
		return absent
	}
	return strings.ReplaceAll(string(name), "_", " ")
}

func plural(n int, one, many string) string {
	if n == 1 {
		return one
	}
	return many
}

func headline(r *verify.Result) string {
	s := r.Summary
	line := fmt.Sprintf("%d of %d %s reproduced", s.Reproduced, s.Queries, plural(s.Queries, "query", "queries"))
	if r.Scaled() {
		line += fmt.Sprintf(" at scale %g", r.Scale)
	}
	return line
}

// explanation says in a sentence what a verdict means for this query.
func explanation(q *verify.Query) string {
	switch q.Verdict {
	case verify.Reproduced:
		return "The plan is production's, and the worst ratio between row counts is " + ratio(q.WorstRatio) + "."
	case verify.WorkDiffers:
		return "The plan and its rows are production's, but the work is not."
	case verify.RowsDiffer:
		return "The plan is production's, but an operator's row counts are off by " + ratio(q.WorstRatio) + "."
	case verify.PlanOnly:
		return "The plan is the one production estimated. Production did not run it, so rows and time are not compared."
	case verify.Unfinished:
		return "The plan is production's, and does not finish on the copy either."
	case verify.PlanDiffers:
		return fmt.Sprintf("Production has %s where the copy has %s.", q.FirstDifference.Production, q.FirstDifference.Copy)
	case verify.NotCompared:
		return "It has no plan that a copy could have, so nothing is compared."
	}
	return "It failed on the copy: " + q.Error
}

func wanted(o workload.Outcome) string {
	switch {
	case o.High < 0:
		return "at least " + count(float64(o.Low))
	case o.High != o.Low:
		return count(float64(o.Low)) + " to " + count(float64(o.High))
	}
	return count(float64(o.Low))
}

func reached(o workload.Outcome) string {
	if o.Status == workload.NotModelled {
		return "not modelled"
	}
	return count(float64(o.Reached))
}

// remedies says what to do about the kinds of problem that were found.
func remedies(problems []verify.Problem) (lines []string) {
	var drifted, changed bool
	for _, problem := range problems {
		drifted = drifted || problem.Kind == verify.Drift
		changed = changed || problem.Kind != verify.Drift
	}
	if changed {
		lines = append(lines, "Undo the change, or build a new copy with pgrepro synth.")
	}
	if drifted {
		lines = append(lines, "pgrepro restore puts production's statistics, sizes and settings back.")
	}
	return lines
}

func unmetLine(o workload.Outcome) string {
	result := reached(o)
	if o.Status != workload.NotModelled {
		result = "reached " + result
	}
	if o.Reason != "" {
		result += " (" + o.Reason + ")"
	}
	return fmt.Sprintf("wanted %s, %s: %s", wanted(o), result, o.Description)
}
