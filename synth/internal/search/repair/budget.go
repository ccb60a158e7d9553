package repair

import (
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// A count that is off by a factor of e is worth effortPerMiss, and effortPerRow for each row of the table.
	effortPerMiss, effortPerRow = 50e6, 200
	// polish is what any count may take to close a small miss, once the larger ones have had their turn.
	polish = 1e6
	// disappointment is what is left of the hope for a count after a run that did little for it.
	disappointment = 0.3
)

// Record holds the hope, from 0 to 1, that one table can still do something for each count that it has missed.
type Record map[*view.Constraint]float64

// Worth returns the effort that a count's miss deserves in a table of that many rows.
func (r Record) Worth(tally *livecount.Tally, rows int) float64 {
	return claim(tally) * (effortPerMiss + effortPerRow*float64(rows)) * r.hope(tally)
}

// claim weighs a miss from 0 to 1. One of a few percent counts for little.
func claim(tally *livecount.Tally) float64 {
	const slight, readingOn = 0.05, 0.1
	severity := tally.Severity()
	if tally.Stops && tally.Miss() < 0 {
		severity += readingOn
	}
	claim := min(severity*severity/(severity+slight), 1)
	switch tally.Firmness {
	case view.Weak:
		return claim * min(0.2+severity, 1) / 2
	case view.Hint:
		return claim / 10
	}
	return claim
}

func (r Record) hope(tally *livecount.Tally) float64 {
	if hope, tried := r[tally.Constraint]; tried {
		return hope
	}
	return 1
}

// note takes note of a run that brought a count from one miss to another.
func (r Record) note(tally *livecount.Tally, before, after float64) {
	switch {
	case r == nil:
	case after > 0.7*before:
		r[tally.Constraint] = r.hope(tally) * disappointment
	default:
		r[tally.Constraint] = 1
	}
}
