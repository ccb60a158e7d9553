package repair

import (
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// pair says where a move takes its row, and where its partner or code.
type pair [2]pick

// menu gathers the moves for one occurrence.
type menu struct {
	*search
	*livecount.Occurrence
	culprit pick
	moves   []*move
}

// moves lists the proposals that could bear on a count.
func (s *search) moves(tally *livecount.Tally) []*move {
	var moves []*move
	for _, o := range tally.Occurrences {
		m := &menu{search: s, Occurrence: o, culprit: culprits(tally)}
		free := slices.DeleteFunc(slices.Clone(o.Dims), func(dim *table.Dim) bool { return dim.Frozen })
		for _, dim := range free {
			m.addSwaps(dim)
			m.addRelabels(dim)
			m.addFlips(dim)
			if !dim.Unique {
				m.addSets(dim)
				m.addGroupMoves(dim)
			}
		}
		m.addMatches()
		m.addClusterings(free)
		m.addJointMoves(slices.DeleteFunc(free, func(dim *table.Dim) bool { return dim.Unique }))
		m.addMendings()
		moves = append(moves, m.withTies()...)
	}
	return moves
}

func (m *menu) add(act action, level boldness, dims []*table.Dim, pairs ...pair) {
	for _, p := range pairs {
		m.moves = append(m.moves, &move{
			occurrence: m.Occurrence, action: act, dims: dims, first: p[0], second: p[1], boldness: max(level, m.disorder(act, dims, p)),
			rows: m.poolOf(m.Occurrence, p[0], dims[0]), partners: m.poolOf(m.Occurrence, p[1], dims[0]),
		})
	}
}

// disorder returns how bold a move is for what it does to the physical order.
func (m *menu) disorder(act action, dims []*table.Dim, p pair) boldness {
	if act == setGroup {
		dims = dims[:1] // the second only picks the rows
	}
	level := keepOrder
	for _, dim := range dims {
		switch {
		case dim.Order.Sorted <= tightOrder:
		case p[1] == neighbour || p[1] == adjacentCode && dim == dims[0]:
			if dim.Order.Scanned && m.Tally.Firmness != view.Hard {
				level = breakOrder
			} else if dim.Order.Sorted >= exactOrder {
				level = max(level, bendDistributions)
			}
		case dim.Order.Strict && m.Tally.Firmness != view.Hard:
			return never
		default:
			level = breakOrder
		}
	}
	return level
}

// obstructed reports whether another count, which some rows may have no part in, has been in the way.
func (m *menu) obstructed() bool {
	obstacle := m.obstacle(m.Tally)
	return obstacle != nil && obstacle.Firmness != view.Hard
}

func (m *menu) addSwaps(dim *table.Dim) {
	one, pairs := []*table.Dim{dim}, []pair{{m.culprit, anyRow}, {member, anyRow}, {m.culprit, member}}
	if m.Factor(dim) != nil {
		pairs = append(pairs, pair{nearMember, passingRow}, pair{m.culprit, nearMember}, pair{m.culprit, passingRow})
	}
	if m.obstructed() {
		pairs = append(pairs, pair{unblocked, anyRow})
	}
	if dim.Order.Sorted > 0.5 {
		m.add(swap, keepOrder, one, pair{m.culprit, neighbour})
	} else if !m.Tally.Cheap() && !dim.Unique && slices.ContainsFunc(m.Dims, func(other *table.Dim) bool { return other.Order.Sorted > tightOrder }) {
		pairs = append(pairs, pair{m.culprit, besideFellow}) // as one user's events lie close in time
	}
	m.add(swap, m.swapLevel(dim), one, pairs...)
	for _, tied := range m.ties(dim) {
		m.add(swap, keepDistributions, tied, pairs...)
		m.add(set, bendDistributions, tied, pair{m.culprit, anyRow}, pair{anyRow, member})
	}
}

// swapLevel returns how bold it is for any two rows to trade codes of the dimension.
func (m *menu) swapLevel(dim *table.Dim) boldness {
	if dim.Order.Sorted > 0.5 || m.keepsRuns(dim) {
		return keepDistributions
	}
	return keepOrder
}

// fewPerCode reports whether all the rows of one code are few enough to change at once.
func (m *menu) fewPerCode(dim *table.Dim) bool { return dim.Size() > m.state.Table.Rows/maxRelabelled }

// trades reports whether two codes trading all their rows can bear on the count.
func (m *menu) trades(dim *table.Dim) bool { return !m.Linear && (dim.Ref != nil || m.fewPerCode(dim)) }

// keepsRuns reports whether such trades come before swaps, which would take rows out of their runs.
func (m *menu) keepsRuns(dim *table.Dim) bool { return dim.Order.Run > 1 && m.trades(dim) }

func (m *menu) addRelabels(dim *table.Dim) {
	one := []*table.Dim{dim}
	if m.trades(dim) {
		level := keepDistributions
		if m.keepsRuns(dim) {
			level = keepOrder
		}
		m.add(relabel, level, one, pair{m.culprit, anyCode}, pair{m.culprit, nearbyCode})
		if m.Factor(dim) != nil {
			m.add(relabel, level, one, pair{anyRow, passingCode})
		}
	}
	if dim.Unique {
		m.add(relabel, bendFanOut, one, pair{m.culprit, anyCode}, pair{m.culprit, nearbyCode})
	}
}

func (m *menu) addFlips(dim *table.Dim) {
	if !slices.Contains(m.Compared, dim) {
		return
	}
	one, pairs := []*table.Dim{dim}, []pair{{m.culprit, anyRow}, {member, anyRow}}
	if pairs = slices.Compact(pairs); dim.Order.Sorted > tightOrder {
		pairs = append(pairs, pair{member, adjacentCode})
	}
	for _, outcome := range []bool{true, false} {
		first := len(m.moves)
		if m.add(flipBySwap, keepDistributions, one, pairs[0]); !dim.Unique {
			m.add(flip, setLevel(dim), one, pairs...)
		}
		for _, added := range m.moves[first:] {
			added.outcome = outcome
		}
	}
}

// addMendings lists once more the changes of one dimension that a rule could refuse.
func (m *menu) addMendings() {
	for _, plain := range m.moves {
		if len(plain.dims) > 1 || !slices.Contains([]action{swap, set, flip}, plain.action) || m.Tally.Firmness == view.Hard {
			continue
		}
		if rules := m.rulesOn(plain.dims[0]); rules != nil {
			mending := *plain
			mending.rules, mending.boldness, m.moves = rules, max(plain.boldness, bendFanOut), append(m.moves, &mending)
			for _, rule := range rules {
				others := slices.DeleteFunc(slices.Clone(rule.Compared), func(dim *table.Dim) bool { return dim == plain.dims[0] || !pliable(dim) })
				mending.boldness = max(mending.boldness, m.disorder(set, others, pair{anyRow, anyCode}))
			}
		}
	}
}

// withTies returns the moves, and those of them that concern a tie once more, for whole groups.
func (m *menu) withTies() []*move {
	tied := func(dim *table.Dim) bool {
		return dim.Follows != nil || slices.ContainsFunc(dim.Table.Dims, func(other *table.Dim) bool { return other.Follows == dim })
	}
	for _, alone := range m.moves {
		if slices.Contains([]action{swap, set, flip, match, complete, force}, alone.action) && slices.ContainsFunc(alone.dims, tied) {
			together := *alone
			together.together, m.moves = true, append(m.moves, &together)
		}
	}
	return m.moves
}

// setLevel returns how bold it is to give a row another code of the dimension.
func setLevel(dim *table.Dim) boldness {
	if dim.Ref != nil {
		return bendFanOut
	}
	return bendDistributions
}

func (m *menu) addSets(dim *table.Dim) {
	pairs := []pair{{m.culprit, anyRow}, {m.culprit, anyCode}, {m.culprit, nearbyCode}, {m.culprit, contributor}, {anyRow, member}, {member, anyCode}}
	if m.Factor(dim) != nil {
		pairs = append(pairs, pair{nearMember, passingCode}, pair{m.culprit, passingCode})
	}
	if !m.Tally.Cheap() && m.Tally.Firmness == view.Observed && m.Tally.Severity() > 2*noticeable && m.fewPerCode(dim) {
		pairs = append(pairs, pair{twinRow, unusedCode})
	}
	if m.culprit == lonelyRow { // small groups are alike in what else they bear on
		pairs = append(pairs, pair{lonelyRow, lonelyRow})
	}
	if f := m.Factor(dim); f != nil && m.Tally.Miss() < 0 && slices.Max(f.Weights) > 1 {
		pairs = append(pairs, pair{nearMember, heavyCode}, pair{member, heavyCode})
	}
	if m.obstructed() {
		pairs = append(pairs, pair{unblocked, anyRow})
	}
	if dim.Order.Sorted > tightOrder {
		pairs = append(pairs, pair{m.culprit, neighbour}, pair{m.culprit, adjacentCode})
	}
	if dim.Ref != nil && dim.Ref.Self && len(dim.Ref.Parents) == 1 {
		pairs = append(pairs, pair{member, recentRow})
	}
	m.add(set, setLevel(dim), []*table.Dim{dim}, pairs...)
}

// addGroupMoves changes several rows at once: a sum or a NOT EXISTS over a group may not move at all until they have.
func (m *menu) addGroupMoves(dim *table.Dim) {
	if m.Tally.Cheap() {
		return
	}
	one := []*table.Dim{dim}
	m.add(scatter, setLevel(dim), one, pair{m.culprit, anyRow}, pair{member, anyRow})
	m.add(pour, setLevel(dim), one, pair{m.culprit, m.culprit}, pair{member, contributor}, pair{member, member})
	m.add(merge, setLevel(dim), one, pair{member, member}, pair{m.culprit, member})
	m.add(gather, setLevel(dim), one, pair{member, anyRow})
	for _, group := range m.Dims {
		if group != dim && m.Tally.Measure == view.Rows && m.fewPerCode(group) {
			m.add(setGroup, setLevel(dim), []*table.Dim{dim, group}, pair{member, contributor}, pair{m.culprit, anyCode})
		}
	}
}

func (m *menu) addMatches() {
	for _, partner := range m.Partners {
		add := func(act action, kept *table.Dim, dims []*table.Dim, pairs ...pair) {
			if slices.ContainsFunc(dims, func(dim *table.Dim) bool { return dim.Frozen || dim.Unique && act != completeBySwap }) {
				return
			}
			first, level := len(m.moves), bendFanOut
			if act == completeBySwap {
				level = keepDistributions
			}
			m.add(act, level, dims, pairs...)
			for _, added := range m.moves[first:] {
				added.joined, added.kept = partner, kept
			}
		}
		pairs := slices.Compact([]pair{{m.culprit, anyRow}, {member, anyRow}, {anyRow, anyRow}})
		add(match, nil, partner.Dims, append(m.outsiders(partner.Dims[0], anyRow), pairs...)...)
		for _, kept := range partner.Dims {
			others := slices.DeleteFunc(slices.Clone(partner.Dims), func(dim *table.Dim) bool { return dim == kept })
			add(completeBySwap, kept, others, pairs[0])
			if add(complete, kept, others, pairs...); kept.Order.Sorted > tightOrder {
				add(complete, kept, append([]*table.Dim{kept}, others...), append(m.outsiders(kept, adjacentCode), pair{anyRow, adjacentCode})...)
			}
		}
	}
}

// outsiders pairs the rows that only this dimension keeps out of the count, if it keeps any out.
func (m *menu) outsiders(dim *table.Dim, second pick) []pair {
	if m.Factor(dim) == nil {
		return nil
	}
	return []pair{{nearMember, second}}
}

// addJointMoves changes all the dimensions together, with and without those in physical order.
func (m *menu) addJointMoves(all []*table.Dim) {
	loose := slices.DeleteFunc(slices.Clone(all), func(dim *table.Dim) bool { return dim.Order.Sorted > tightOrder })
	for _, dims := range slices.CompactFunc([][]*table.Dim{all, loose}, slices.Equal) {
		if len(dims) > 1 {
			m.add(swap, keepDistributions, dims, pair{m.culprit, anyRow})
			m.add(set, bendDistributions, dims, pair{m.culprit, contributor}, pair{anyRow, contributor}, pair{m.culprit, anyRow})
			m.add(force, bendDistributions, dims, pair{anyRow, anyRow})
		}
	}
}

// addClusterings brings rows of one key onto fewer pages. A row that takes all its other values along changes few other counts.
func (m *menu) addClusterings(keys []*table.Dim) {
	if m.Tally.Kind != view.PagesKind || m.Tally.Miss() < 0 {
		return
	}
	for _, key := range keys {
		whole := []*table.Dim{key}
		for _, dim := range m.state.Table.Dims {
			if dim != key && dim.Stored() && !dim.Frozen && !dim.Unique && dim.Order.Sorted <= tightOrder {
				whole = append(whole, dim)
			}
		}
		m.add(swap, keepOrder, whole[:1], pair{lonelyRow, besideFellow}, pair{member, besideFellow})
		m.add(swap, keepOrder, whole, pair{lonelyRow, besideFellow}, pair{member, besideFellow})
	}
}

// culprits returns the rows most likely to be in the way.
func culprits(tally *livecount.Tally) pick {
	switch over := tally.Miss() > 0; {
	case tally.Measure == view.Distinct && over, tally.Measure == view.Passing, tally.Measure == view.Placed:
		return lonelyRow
	case tally.Measure != view.Rows:
		return crowdedRow
	case over:
		return contributor
	}
	return member
}

// ties returns the sets of dimensions that a rule or a shared column binds to this one, which comes first in each.
// Changing it alone would break the rule, while moving them all to another row cannot.
func (s *search) ties(dim *table.Dim) [][]*table.Dim {
	sets := [][]*table.Dim{dim.Linked()}
	for _, tally := range s.state.Tallies {
		if tally.Firmness == view.Hard && len(tally.Occurrences) > 0 && slices.Contains(tally.Occurrences[0].Dims, dim) {
			sets = append(sets, tally.Occurrences[0].Dims)
		}
	}
	var ties [][]*table.Dim
	for _, set := range sets {
		others := slices.DeleteFunc(slices.Clone(set), func(d *table.Dim) bool { return d == dim })
		if len(others) > 0 && !slices.ContainsFunc(others, func(d *table.Dim) bool { return d.Frozen }) {
			ties = append(ties, append([]*table.Dim{dim}, others...))
		}
	}
	return ties
}
