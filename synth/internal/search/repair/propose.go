package repair

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// How many rows away a neighbour may be. Swaps add up, so under a BRIN index it is a page or so.
const (
	looseReach  = 4096
	strictReach = 32
)

func reachOf(dim *table.Dim) int {
	if dim.Order.Strict {
		return strictReach
	}
	return min(dim.Table.Rows/50, looseReach)
}

func codeReach(dim *table.Dim) int { return reachOf(dim) * dim.Size() / dim.Table.Rows }

// attempt proposes one change of that kind, and reports whether it was kept.
func (s *search) attempt(m *move) bool {
	s.changes = s.changes[:0]
	row := s.choose(m.first, m.rows, m.dims[0], 0)
	if row < 0 {
		return false
	}
	partner := s.choose(m.second, m.partners, m.dims[0], row)
	if partner < 0 || !s.propose(m, row, partner) || m.together && !s.takeAlong() || m.rules != nil && !s.mend(m.rules) || !s.allowed() {
		return false
	}
	if s.strayTooFar(m) || !s.try(m) {
		return false
	}
	for _, c := range s.changes {
		if m.scatters(c.Dim, c.Row, c.Code) {
			c.Dim.Order.Strayed++
		}
	}
	s.accepted++
	if m.first != member {
		m.rows.spend()
	}
	if m.second == unusedCode {
		m.partners.spend()
	}
	return true
}

// strayTooFar reports whether the changes would put a scan's pages further off than the count's rows are.
func (s *search) strayTooFar(m *move) bool {
	tally := m.occurrence.Tally
	return tally.Firmness != view.Hard && tally.Kind != view.PagesKind && slices.ContainsFunc(s.changes, func(c livecount.Change) bool {
		order := c.Dim.Order
		return order.Strayed >= order.Strays && m.scatters(c.Dim, c.Row, c.Dim.Codes.Get(c.Row)) &&
			float64(order.Strayed) >= float64(order.Strays)*math.Expm1(tally.Severity())
	})
}

// scatters reports whether the move takes a row, which had that code, out of an order on which a scan relies.
func (m *move) scatters(dim *table.Dim, row int32, had uint32) bool {
	keepsRuns := m.action == relabel && !dim.Unique && dim.Order.Sorted <= tightOrder
	return dim.Order.Strays > 0 && !keepsRuns && m.second != besideFellow && !astray(dim, row, had)
}

// astray reports whether a row with that code is already far from its place in a column that is in physical order.
func astray(dim *table.Dim, row int32, code uint32) bool {
	if dim.Order.Sorted <= tightOrder || code == 0 {
		return false
	}
	for other := max(row-2, 0); other <= row+2 && int(other) < dim.Table.Rows; other++ {
		if beside := dim.Codes.Get(other); other != row && (beside == 0 || int(max(beside, code)-min(beside, code)) <= codeReach(dim)+1) {
			return false
		}
	}
	return true
}

// try keeps the number of rows of each code up to date, and under gentleness refuses to crowd one for a join.
func (s *search) try(m *move) bool {
	tally := m.occurrence.Tally
	if s.Gentle && !m.action.keepsCounts() && tally.Firmness != view.Hard && tally.Measure == view.Rows && len(tally.Terms[0].Sources) > 1 {
		for _, c := range s.changes {
			if c.Code != 0 && c.Dim.Usual > 0 && s.crowd(c.Dim)[c.Code] >= c.Dim.Usual {
				return false
			}
		}
	}
	// A NULL would make a new group as well as a repeated value does, but the statistics tell how many NULLs there are.
	if first := s.changes[0]; m.action == set && tally.Measure == view.Distinct && tally.Miss() < 0 && first.Dim.Codes.Get(first.Row) == 0 {
		return false
	}
	// Where rows of several tables keep a parent in the count, it leaves only once each table has let go of it.
	sideways := false
	if first := s.changes[0]; m.action == merge && tally.Measure == view.Rows && tally.Count > 1.2*tally.AimHigh {
		crowd := s.crowd(first.Dim)
		sideways = crowd[first.Code] > crowd[first.Dim.Codes.Get(first.Row)] && crowd[first.Code] < 4*first.Dim.Usual
	}
	if !s.state.Try(s.changes, tally, sideways) {
		return false
	}
	for _, former := range s.changes {
		if crowd := s.crowds[former.Dim]; crowd != nil {
			crowd[former.Code]--
			crowd[former.Dim.Codes.Get(former.Row)]++
		}
	}
	return true
}

func (s *search) crowd(dim *table.Dim) []int32 {
	if s.crowds[dim] == nil {
		crowd := make([]int32, dim.Size())
		for row := range int32(dim.Table.Rows) {
			crowd[dim.Codes.Get(row)]++
		}
		s.crowds[dim] = crowd
	}
	return s.crowds[dim]
}

func (s *search) allowed() bool {
	return len(s.changes) > 0 && !slices.ContainsFunc(s.changes, func(c livecount.Change) bool { return !c.Dim.Allows(c.Row, c.Code) })
}

// choose returns a row or a code, or -1.
func (s *search) choose(kind pick, p *pool, dim *table.Dim, first int32) int32 {
	switch kind {
	case anyRow:
		if s.cursor--; !s.streak() || s.cursor < 0 {
			s.cursor = s.random.Int32N(int32(dim.Table.Rows))
		}
		return s.cursor
	case neighbour:
		return s.near(first, reachOf(dim), dim.Table.Rows)
	case besideFellow:
		const fellows, reach = 64, 8
		if s.someRowsLike(first, dim, fellows); len(s.rows) == 0 {
			return -1
		}
		return s.near(s.rows[s.random.IntN(len(s.rows))], reach, dim.Table.Rows)
	case recentRow:
		return s.near(first+1, reachOf(dim), int(first)+1)
	case adjacentCode:
		return s.near(int32(dim.Codes.Get(first)), codeReach(dim), dim.Size())
	case anyCode:
		if s.random.IntN(16) == 0 {
			return 0 // NULL is often the way out of a CHECK
		}
		return s.random.Int32N(int32(dim.Size()))
	case nearbyCode:
		return s.near(int32(dim.Codes.Get(first)), dim.Size(), dim.Size())
	}
	return s.draw(p)
}

// near steps up to reach either way, with each order of magnitude as likely as the next.
func (s *search) near(from int32, reach, size int) int32 {
	step := 1 + s.random.Int32N(int32(max(reach, 1))>>s.random.IntN(20)+1)
	if to := from + step*(2*s.random.Int32N(2)-1); int(to) < size {
		return to
	}
	return -1
}

func (s *search) propose(m *move, row, partner int32) bool {
	switch m.action {
	case setGroup:
		return s.proposeForGroup(m, row, partner)
	case match, complete, completeBySwap:
		return s.proposeMatch(m, row, partner)
	case flip, flipBySwap:
		return s.proposeFlips(m, row)
	case merge:
		dim := m.dims[0]
		s.someRowsLike(row, dim, maxRelabelled)
		for _, other := range s.rows {
			if m.occurrence.Weight(other) != 0 && dim.Codes.Get(partner) != dim.Codes.Get(other) {
				s.change(other, dim, dim.Codes.Get(partner))
			}
		}
		return true
	case scatter, pour, gather:
		s.proposeSeveral(m, row, partner)
		return true
	}
	for _, dim := range m.dims {
		own, code := dim.Codes.Get(row), uint32(partner)
		if m.second < anyCode {
			code = dim.Codes.Get(partner)
		}
		switch {
		case m.action == force:
			if f := m.occurrence.Factor(dim); f != nil && f.Weight(row) == 0 {
				if passing := s.draw(s.poolOf(m.occurrence, passingCode, dim)); passing >= 0 {
					s.change(row, dim, uint32(passing))
				}
			}
		case own == code:
		case m.action == relabel:
			return own != 0 && code != 0 && s.moveAll(dim, own, code) && s.moveAll(dim, code, own)
		case m.action == swap:
			s.change(partner, dim, own)
			s.change(row, dim, code)
		case dim.Unique:
			return false
		default:
			s.change(row, dim, code)
		}
	}
	return true
}

func (s *search) proposeSeveral(m *move, row, partner int32) {
	dim, several := m.dims[0], 2+s.random.IntN(2<<s.random.IntN(4))
	code := dim.Codes.Get(row)
	if m.action != gather {
		s.someRowsLike(row, dim, several)
		several = len(s.rows)
	}
	for i := range several {
		switch other := s.random.Int32N(int32(dim.Table.Rows)); {
		case m.action == scatter:
			s.change(s.rows[i], dim, dim.Codes.Get(other))
		case m.action == pour && dim.Codes.Get(partner) != code:
			s.change(s.rows[i], dim, dim.Codes.Get(partner))
		case m.action == gather && !s.changed(other, dim):
			s.change(other, dim, code)
		}
	}
}

// someRowsLike sets rows to some that have the row's code. Where codes are few, looking around is cheaper than an index.
func (s *search) someRowsLike(row int32, dim *table.Dim, several int) {
	const fewCodes, reach = 4096, 1 << 14
	const rowsPerProposal = 256 // looking at so many is charged as one
	code, rows := dim.Codes.Get(row), int32(dim.Table.Rows)
	if dim.Size() > fewCodes || int(rows) < fewCodes*maxRelabelled {
		s.rows, _ = s.state.RowsWith(s.rows[:0], dim, code, several)
		return
	}
	s.rows = s.rows[:0]
	for at := row; at < rows && at-row < reach && len(s.rows) < several; at++ {
		if dim.Codes.Get(at) == code {
			s.rows = append(s.rows, at)
		}
		if at%rowsPerProposal == 0 {
			s.proposals++
		}
	}
}

// allRowsWith returns the rows that have a code, and reports whether they are few enough to change at once. It builds no index just to find that they are not.
func (s *search) allRowsWith(rows []int32, dim *table.Dim, code uint32) ([]int32, bool) {
	if dim.Table.Rows > maxRelabelled*dim.Size() && s.crowd(dim)[code] > maxRelabelled {
		return rows, false
	}
	return s.state.RowsWith(rows, dim, code, maxRelabelled)
}

func (s *search) proposeMatch(m *move, row, partner int32) bool {
	if m.action == match {
		if !m.joined.ChooseAny(s.random) {
			return false
		}
	} else {
		code := m.kept.Codes.Get(row)
		if m.second == adjacentCode {
			code = uint32(partner)
			s.change(row, m.kept, code)
		}
		if !m.joined.Choose(slices.Index(m.joined.Dims, m.kept), code, s.random) {
			return false
		}
	}
	for i, dim := range m.joined.Dims {
		if dim == m.kept {
			continue
		}
		code, found := m.joined.Code(i, dim.Codes.Get(row), s.random)
		if !found || code != dim.Codes.Get(row) && !s.take(row, dim, code, m.action == completeBySwap) {
			return false
		}
	}
	return true
}

// take gives a row a code. In a swap, a row that has it gets the former one, and there must be such a row.
func (s *search) take(row int32, dim *table.Dim, code uint32, swap bool) bool {
	if s.change(row, dim, code); !swap {
		return true
	}
	other := s.anyRowWith(dim, code)
	if other >= 0 {
		s.change(other, dim, dim.Codes.Get(row))
	}
	return other >= 0
}

// anyRowWith returns a row that has a code, or -1. A common code is found by chance, which spares an index.
func (s *search) anyRowWith(dim *table.Dim, code uint32) int32 {
	const several, common = 8, 64
	for tries, rows := 0, int32(dim.Table.Rows); tries < several*common && s.crowd(dim)[code] > rows/common; tries++ {
		if row := s.random.Int32N(rows); dim.Codes.Get(row) == code {
			return row
		}
	}
	if s.rows, _ = s.state.RowsWith(s.rows[:0], dim, code, several); len(s.rows) == 0 {
		return -1
	}
	return s.rows[s.random.IntN(len(s.rows))]
}

func (s *search) proposeForGroup(m *move, row, partner int32) bool {
	dim, group := m.dims[0], m.dims[1]
	rows, ok := s.allRowsWith(nil, group, group.Codes.Get(row))
	for _, row := range rows {
		code := uint32(partner)
		if m.second < anyCode {
			code, partner = dim.Codes.Get(partner), max(0, s.draw(m.partners))
		}
		s.change(row, dim, code)
	}
	return ok
}

func (s *search) moveAll(dim *table.Dim, from, to uint32) (ok bool) {
	s.rows, ok = s.allRowsWith(s.rows[:0], dim, from)
	for _, row := range s.rows {
		s.change(row, dim, to)
	}
	return ok
}

func (s *search) change(row int32, dim *table.Dim, code uint32) {
	s.changes = append(s.changes, livecount.Change{Row: row, Dim: dim, Code: code})
}
