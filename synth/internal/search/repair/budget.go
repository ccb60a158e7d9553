package repair

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// maxFailures is how many visits may do nothing for a count, or spend much for little, before it is given up.
	maxFailures = 3
	// effortPerDistance is what a count may spend in vain for being off by a factor of e.
	effortPerDistance = 100_000_000
	// headway is the share of its work that a count must be down to for the effort so far not to have been in vain.
	headway = 0.8
)

// Worth returns the effort that a count's miss deserves.
func Worth(tally *livecount.Tally) int64 {
	return int64(effortPerDistance * claim(tally))
}

// claim weighs a count's right to effort.
func claim(tally *livecount.Tally) float64 {
	claim := min(tally.Distance(tally.Count, tally.AimLow, tally.AimHigh), 1)
	if tally.Rounded && claim > 0 { // one row more or less may print as another mean
		claim = max(claim, min(tally.Distance(tally.AimHigh, tally.AimLow, tally.AimLow), 0.2))
	}
	if tally.Firmness < view.Observed {
		return claim / 5
	}
	return claim
}

// Record holds what one table's counts have spent in vain, so that a later run does not spend it all again.
type Record map[*view.Constraint]*account

type account struct {
	// wasted is the effort since the count's work last fell to a new mark.
	wasted int64
	mark   float64
}

// budget decides whether a count is worth more effort. A key or a CHECK always is.
type budget struct {
	*account
	tally   *livecount.Tally
	visited bool
	// resumeAt is how bold the last visit had grown, if it ran out of effort.
	resumeAt boldness
	failures int
	// bulk is the effort for the number of rows that have to change.
	bulk int64
}

func (r Record) budget(tally *livecount.Tally) *budget {
	if r[tally.Constraint] == nil {
		r[tally.Constraint] = &account{}
	}
	r[tally.Constraint].wasted /= 2 // other tables have changed since
	return &budget{account: r[tally.Constraint], tally: tally}
}

// scale is the number against which a miss is large or small.
func (b *budget) scale() float64 {
	if rejected := b.tally.Rejected; rejected != nil {
		return min(b.tally.AimLow, *rejected)
	}
	return b.tally.AimLow
}

func (b *budget) offBy(share float64) bool { return math.Abs(b.tally.Miss()) > share*b.scale() }

func (b *budget) spent() bool {
	return b.tally.Firmness != view.Hard && (b.failures >= maxFailures || b.wasted > Worth(b.tally)+b.bulk+leastVisit)
}

// progress takes note of the work that is left. A count that others have set far back starts afresh.
func (b *budget) progress(work float64, rows int) {
	if work <= headway*b.mark || work > 2*b.mark {
		b.wasted, b.mark = 0, work
	}
	b.bulk = int64(effortPerRow * min(work, float64(rows)*claim(b.tally)))
}

// judge takes note of a visit that began at that miss.
func (b *budget) judge(miss float64, effort int64) {
	if left := math.Abs(b.tally.Miss()); left >= miss || left > miss/2 && effort > baseEffort {
		b.failures++
	}
}

// reprieve grants one more visit to a count that was given up.
func (b *budget) reprieve() { b.failures = min(b.failures, maxFailures-1) }
