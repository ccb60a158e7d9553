package repair

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// maxFlips bounds the values that one proposal works out.
const maxFlips = 12

// proposeFlips works out the value that turns a comparison, where chance would seldom find it: a payment of
// exactly its invoice's total, say. It may go on to the next comparison in the way, until the row has all it needs.
func (s *search) proposeFlips(m *move, row int32) bool {
	flips := 1
	if m.action == flip && s.random.IntN(2) == 0 {
		flips = maxFlips
	}
	for i := range flips {
		watched, _ := s.state.Watch(m.occurrence, row, s.changes)
		open := slices.DeleteFunc(watched, func(c livecount.Comparison) bool {
			if c.Dim != m.dims[0] && (i == 0 || !pliable(c.Dim) || c.Dim.Order.Sorted > tightOrder) {
				return true
			}
			return c.Holds == m.outcome || s.changed(c.Row, c.Dim)
		})
		if len(open) == 0 {
			break
		}
		c := open[s.random.IntN(len(open))]
		code, found := s.turning(c)
		own := c.Dim.Codes.Get(c.Row)
		if !found || m.second == adjacentCode && c.Dim == m.dims[0] && math.Abs(float64(code)-float64(own)) > float64(codeReach(c.Dim)) {
			break
		}
		if m.action == flipBySwap {
			return code != own && s.take(c.Row, c.Dim, code, true)
		}
		s.change(c.Row, c.Dim, code)
	}
	return true
}

// pliable reports whether a dimension may be changed for the sake of a change to another.
func pliable(dim *table.Dim) bool {
	return !dim.Frozen && !dim.Unique && !dim.Order.Strict
}

// rulesOn returns the rules of single rows that compare a dimension with a pliable one, as two keys of one tenant are.
func (s *search) rulesOn(dim *table.Dim) (rules []*livecount.Occurrence) {
	for _, tally := range s.state.Tallies {
		if tally.Firmness != view.Hard || !tally.Cheap() || len(tally.Occurrences) != 1 {
			continue
		}
		if o := tally.Occurrences[0]; slices.Contains(o.Dims, dim) && slices.ContainsFunc(o.Compared, func(other *table.Dim) bool { return other != dim && pliable(other) }) {
			rules = append(rules, o)
		}
	}
	return rules
}

// mend adds the flips with which the changed rows keep those rules, and reports whether it added any.
func (s *search) mend(rules []*livecount.Occurrence) bool {
	proposed := len(s.changes)
	for _, change := range s.changes[:proposed] {
		for _, rule := range rules {
			watched, broken := s.state.Watch(rule, change.Row, s.changes)
			open := slices.DeleteFunc(watched, func(c livecount.Comparison) bool { return !pliable(c.Dim) || s.changed(c.Row, c.Dim) })
			if broken == 0 || len(open) == 0 {
				continue
			}
			c := open[s.random.IntN(len(open))]
			if code, found := s.turning(c); found {
				s.change(c.Row, c.Dim, code)
			}
		}
	}
	return len(s.changes) > proposed
}

func (s *search) changed(row int32, dim *table.Dim) bool {
	return slices.ContainsFunc(s.changes, func(c livecount.Change) bool { return c.Row == row && c.Dim == dim })
}

// turning returns a code with which a comparison would come out otherwise.
func (s *search) turning(c livecount.Comparison) (uint32, bool) {
	const rounding = 1e-13
	codes, slack := s.ascending(c.Values), rounding*math.Abs(c.Even)
	if math.IsNaN(c.Even) {
		return 0, false
	}
	from := sort.Search(len(codes), func(i int) bool { return c.Values[codes[i]] >= c.Even-slack })
	to := sort.Search(len(codes), func(i int) bool { return c.Values[codes[i]] > c.Even+slack })
	if c.Op == view.Equal {
		if c.Holds || from == to {
			return 0, false
		}
		return codes[from+s.random.IntN(to-from)], true
	}
	if evenWillDo := (c.Op == view.Less) == c.Holds; evenWillDo {
		from, to = to, from
	}
	// Going further by chance keeps the rows from heaping up at the edge.
	further := s.random.IntN(len(codes)/16+1) >> s.random.IntN(24)
	at := from - 1 - further
	if c.Rising != c.Holds {
		at = to + further
	}
	if at < 0 || at >= len(codes) {
		return 0, false
	}
	return codes[at], true
}

// ascending returns the codes that have a value, in its order.
func (s *search) ascending(values []float64) []uint32 {
	codes, known := s.sorted[&values[0]]
	if !known {
		for code, value := range values {
			if !math.IsNaN(value) {
				codes = append(codes, uint32(code))
			}
		}
		slices.SortFunc(codes, func(a, b uint32) int { return cmp.Or(cmp.Compare(values[a], values[b]), cmp.Compare(a, b)) })
		s.sorted[&values[0]] = codes
	}
	return codes
}
