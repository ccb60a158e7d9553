package repair

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// maxFailures is how many visits may do nothing for a count, or spend much for little, before it is given up.
	maxFailures = 3
	// A count is near when it misses by at most nearShare of itself, and by at most nearRows.
	nearShare, nearRows = 0.003, 100
	// polishEffort is what a count gets, over all its visits, for closing such a miss.
	polishEffort = 4_000_000
)

// budget decides whether a count is worth more effort. A key or a CHECK always is.
type budget struct {
	tally   *livecount.Tally
	visited bool
	// resumeAt is how bold the last visit had grown, if it ran out of effort.
	resumeAt boldness
	failures int
	polished int64 // effort spent while near
}

func (b *budget) isNear() bool {
	return math.Abs(b.tally.Miss()) <= min(nearShare*b.scale(), nearRows)
}

// scale is the number against which a miss is large or small.
func (b *budget) scale() float64 {
	if rejected := b.tally.Rejected; rejected != nil {
		return min(b.tally.AimLow, *rejected)
	}
	return b.tally.AimLow
}

func (b *budget) spent() bool {
	return b.tally.Firmness != view.Hard && (b.failures >= maxFailures || b.isNear() && b.polished >= polishEffort)
}

// judge takes note of a visit that began at that miss.
func (b *budget) judge(miss float64, effort int64) {
	if left := math.Abs(b.tally.Miss()); left >= miss || left > miss/2 && effort > baseEffort {
		b.failures++
	}
}

// reprieve grants one more visit to a count that was given up.
func (b *budget) reprieve() { b.failures = min(b.failures, maxFailures-1) }
