package livecount

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// groupTotals holds the running totals of each group of a HAVING, so that a change costs the same however large its group is.
type groupTotals struct {
	*view.Having
	// places holds where each group's record begins: its rows, its margin, and then its totals.
	places  map[uint64]int
	records []float64
	// values counts the rows of each value in a group, for the totals of different values.
	values *counter
}

const rowsField, marginField, firstTotal = 0, 1, 2

func newGroupTotals(having *view.Having) *groupTotals {
	return &groupTotals{Having: having, places: map[uint64]int{}, values: newCounter(0)}
}

func (g *groupTotals) record(key uint64) []float64 {
	width := firstTotal + len(g.Distinct)
	at, known := g.places[key]
	if !known {
		at, g.places[key] = len(g.records), len(g.records)
		g.records = append(g.records, make([]float64, width)...)
		g.records[at+marginField] = -1
	}
	return g.records[at : at+width]
}

// margin compiles how clearly a test holds, up to 1, or fails, down to -1. It is never 0.
func (c *compiler) margin(e *view.Expr) number {
	var args []number
	switch e.Op {
	case view.And, view.Or, view.Not:
		for _, arg := range e.Args {
			args = append(args, c.margin(arg))
		}
		if e.Op == view.Not {
			return func() float64 { return -args[0]() }
		}
		return jointMargin(args, 2*truth(e.Op == view.And)-1)
	case view.Case:
		if len(e.Args) == 3 {
			return operate(view.Case, []number{c.expr(e.Args[0], nil), c.margin(e.Args[1]), c.margin(e.Args[2])})
		}
	case view.Equal, view.Less, view.LessEqual:
		args = c.exprs(e.Args, nil)
	}
	holds := c.expr(e, nil)
	return func() float64 {
		const least = 1e-9
		sign := 2*truth(holds() == 1) - 1
		if args == nil {
			return sign
		}
		x, y := args[0](), args[1]()
		if gap := math.Abs(x-y) / (math.Abs(x) + math.Abs(y) + least); !math.IsNaN(gap) {
			return sign * max(gap, least)
		}
		return sign
	}
}

// jointMargin is that of an AND, or with a side of -1 that of an OR. Where several parts have to turn, each that does brings it nearer.
func jointMargin(parts []number, side float64) number {
	return func() float64 {
		least, lacking := 1.0, 0.0
		for _, part := range parts {
			margin := side * part()
			least, lacking = min(least, margin), lacking+min(margin, 0)
		}
		if lacking < 0 {
			return side * lacking / float64(len(parts))
		}
		return side * least
	}
}

// totalling compiles what a row does to its group, as the State's sign says.
func (s *State) totalling(tally *Tally, outputs []number) number {
	holds, margin := s.expr(tally.Having.Test, nil), s.margin(tally.Having.Test)
	keys, addends := outputs[:tally.Having.Keys], outputs[tally.Having.Keys:]
	return func() float64 {
		key := hashOf(keys)
		record := tally.totals.record(key)
		if s.sign == 0 {
			if margin := record[marginField]; math.Abs(margin) < nearlyTurned && margin > 0 == (tally.Miss() > 0) {
				s.smallestGroup = 1
			}
			return 1
		}
		if s.inTrial {
			s.trial.groups, s.trial.records = append(s.trial.groups, metKey{tally: tally, key: key}), append(s.trial.records, record...)
		}
		record[rowsField] += float64(s.sign)
		for i, addend := range addends {
			record[firstTotal+i] += s.added(tally, key, i, addend())
		}
		before, after := record[marginField], -1.0
		if s.totals = record[firstTotal:]; record[rowsField] > 0 {
			after = math.Copysign(margin(), 2*truth(holds() == 1)-1)
		}
		record[marginField] = after
		tally.Count += truth(after > 0) - truth(before > 0)
		if s.inTrial {
			tally.spread += tally.nearness(after) - tally.nearness(before)
		}
		return 1
	}
}

// added returns what a row's value does to a total.
func (s *State) added(tally *Tally, group uint64, total int, value float64) float64 {
	if math.IsNaN(value) {
		return 0
	} else if !tally.Having.Distinct[total] {
		return float64(s.sign) * value
	}
	key := mixed(group+uint64(total), value)
	if s.inTrial {
		s.trial.keys = append(s.trial.keys, metKey{tally, tally.totals.values, key, s.sign})
	}
	before := tally.totals.values.add(key, s.sign)
	return truth(before+s.sign > 0) - truth(before > 0)
}

// nearlyTurned is the margin within which a group is among the first to work on.
const nearlyTurned = 0.4

// nearness is 1 for a group on the side that the count needs more of, and falls off steeply on the other.
// So it pays to take from the groups that have plenty or no chance, and give to those that are about to turn.
func (t *Tally) nearness(margin float64) float64 {
	if t.countBefore > t.AimHigh {
		margin = -margin
	}
	near := min(1+margin, 1)
	return near * near * near * near
}

// restoreGroups gives the groups that a trial has touched their former records.
func (t *trial) restoreGroups() {
	end := len(t.records)
	for i := len(t.groups) - 1; i >= 0; i-- {
		record := t.groups[i].tally.totals.record(t.groups[i].key)
		end -= copy(record, t.records[end-len(record):end])
	}
}

// MeanGroup returns the mean number of rows in the groups of a Having.
func (t *Tally) MeanGroup() (rows float64) {
	for at := rowsField; at < len(t.totals.records); at += firstTotal + len(t.Having.Distinct) {
		rows += t.totals.records[at]
	}
	return rows / float64(max(len(t.totals.places), 1))
}
