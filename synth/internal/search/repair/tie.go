package repair

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// A tie is tried for a count that is off by tiedSeverity, and for which tiedShare of the rows would have to change.
	tiedSeverity, tiedShare = 0.05, 0.005
	// tiedGroup is the least mean number of rows for each value of a key.
	tiedGroup = 1.3
	// manyGroups is the number from which each can take a single code without bending the distribution much.
	manyGroups = 50
	// keysTried is how many ties a count tries.
	keysTried = 3
)

// tie makes some dimensions depend on a key, as a receipt's lines share their customer and a brand has one category.
// Statistics do not show that, and row by row it takes thousands of changes to drain each group or to empty each EXISTS.
type tie struct {
	key  *table.Dim
	dims []*table.Dim
	// groups is the number of the key's codes in use.
	groups int
	// apart is set if a key that moves is to spread each group's rows evenly, as a room's bookings do not overlap.
	apart bool
}

// gathers reports whether it is the key that moves, so that each group's rows lie together or apart. That ties to it the columns in physical order.
func (t tie) gathers() bool { return t.dims[0] == t.key }

// makeTies tries them for the counts that are far off. It leaves those that they bear on uncounted, and reports whether it made any.
func (s *search) makeTies(counted func(*livecount.Tally) bool) (tied bool) {
	ties := map[*pursuit][]tie{}
	var due []*pursuit
	for _, p := range s.pursuits {
		if !p.triedTies && p.needsTie() {
			p.triedTies = true
			if ties[p] = s.tiesFor(p.tally); len(ties[p]) > 0 {
				due = append(due, p)
			}
		}
	}
	// A tie to a fine key, such as the receipt, may already do for the counts by a coarser one.
	slices.SortStableFunc(due, func(a, b *pursuit) int { return cmp.Compare(ties[b][0].groups, ties[a][0].groups) })
	for _, p := range due {
		if p.recount(); p.needsTie() {
			tied = p.tieBest(ties[p], counted) || tied
		}
	}
	return tied
}

func (p *pursuit) recount() { p.state.Start(func(t *livecount.Tally) bool { return t == p.tally }) }

func (p *pursuit) needsTie() bool {
	t := p.tally
	return t.Firmness != view.Hard && t.Firmness != view.Weak && !t.Cheap() && (t.Measure != view.Distinct || t.Miss() > 0) && t.Severity() > tiedSeverity &&
		p.Record.hope(t) == 1 && p.work() >= max(tiedShare*float64(p.state.Table.Rows), manyGroups)
}

// tiesFor lists the ties among a count's group keys, and then those among all the dimensions that it reads.
func (s *search) tiesFor(tally *livecount.Tally) []tie {
	var keys, read []*table.Dim
	for _, o := range tally.Occurrences {
		read = append(read, o.Dims...)
	}
	for _, key := range tally.Terms[0].Outputs {
		if key.Op == view.Leaf && key.Source.Table == s.state.Table.Def {
			keys = append(keys, s.state.Table.Fields[key.Column].Dim)
		}
	}
	ties := s.tiesAmong(keys)
	ties = ties[:min(len(ties), 1)]
	for _, t := range s.tiesAmong(read) {
		if len(ties) < keysTried && (len(ties) == 0 || t.key != ties[0].key || len(t.dims) > len(ties[0].dims)) {
			ties = append(ties, t)
		}
	}
	for _, t := range s.gathering(read) {
		if ties = append(ties, t); tally.Miss() > tally.AimHigh && len(tally.Occurrences) > 1 { // far too many of a group's rows meet each other
			t.apart = true
			ties = append(ties, t)
		}
	}
	return ties
}

// gathering returns the tie of the finest key that can be brought together in the heap, as a visitor's clicks are in time, if another dimension is in physical order.
func (s *search) gathering(dims []*table.Dim) (finest []tie) {
	if !slices.ContainsFunc(dims, func(dim *table.Dim) bool { return dim.Order.Sorted > tightOrder }) {
		return nil
	}
	for _, key := range dims {
		t := tie{key: key, dims: []*table.Dim{key}}
		if key.Unique || key.Order.Sorted > 0.5 || key.Order.Run > 1 || key.Follows != nil || !s.canTie(t, key) {
			continue
		}
		if t.groups = s.inUse(key); t.groups >= manyGroups && s.repeats(t) && (finest == nil || t.groups > finest[0].groups) {
			finest = []tie{t}
		}
	}
	return finest
}

// repeats reports whether a key's groups are large enough for a tie to matter.
func (s *search) repeats(t tie) bool {
	return float64(s.state.Table.Rows-int(s.crowd(t.key)[0])) >= tiedGroup*float64(t.groups)
}

// tiesAmong lists a tie for each of the dimensions that can be a key for others, the finest first.
func (s *search) tiesAmong(dims []*table.Dim) (ties []tie) {
	dims = slices.DeleteFunc(slices.Clone(s.state.Table.Dims), func(dim *table.Dim) bool { return dim.Unique || !slices.Contains(dims, dim) })
	for _, key := range dims {
		t := tie{key: key}
		for _, dim := range dims {
			if dim != key && s.canTie(t, dim) {
				t.dims = append(t.dims, dim)
			}
		}
		if len(t.dims) == 0 {
			continue
		}
		if t.groups = s.inUse(key); t.groups > 1 && s.repeats(t) {
			ties = append(ties, t)
		}
	}
	slices.SortStableFunc(ties, func(a, b tie) int { return cmp.Compare(b.groups, a.groups) })
	return ties
}

func (s *search) inUse(dim *table.Dim) (codes int) {
	for _, rows := range s.crowd(dim)[1:] {
		codes += min(int(rows), 1)
	}
	return codes
}

// canTie reports whether adding a dimension to a tie would keep the rules and the physical order.
func (s *search) canTie(t tie, dim *table.Dim) bool {
	if dim.Frozen || dim.Order.Strict || dim.Order.Sorted > max(0.5, t.key.Order.Sorted+0.1) || dim.Ref != nil && dim.Ref.Self {
		return false
	}
	return !slices.ContainsFunc(s.state.Tallies, func(rule *livecount.Tally) bool {
		if rule.Firmness != view.Hard || len(rule.Occurrences) == 0 || !slices.Contains(rule.Occurrences[0].Dims, dim) {
			return false
		}
		return rule.Measure == view.Rows || !slices.ContainsFunc(rule.Occurrences[0].Dims, func(d *table.Dim) bool {
			return d != t.key && d != dim && !slices.Contains(t.dims, d)
		})
	})
}

// tieBest counts with each tie made in full, and makes the best for as many groups as it takes.
func (p *pursuit) tieBest(ties []tie, counted func(*livecount.Tally) bool) bool {
	miss, count, work, claimed := p.tally.Miss(), p.tally.Count, p.work(), claim(p.tally)
	var best tie
	most := 0.5 // of the miss
	for _, t := range ties {
		if float64(p.state.RecountingSteps(t.dims)) > p.worth() {
			continue
		}
		undo := p.makeTie(t, 1)
		p.recount()
		if closed := (count - p.tally.Count) / miss; closed > most && p.tally.Err == nil {
			best, most = t, closed
		}
		p.tally.Err = nil // groups can become too large to count
		if undo(); most > 0.95 {
			break
		}
	}
	if best.key == nil {
		return false
	}
	allowed := p.burden(counted, work, math.Inf(1)) - 0.25*claimed
	// Changing a few rows undoes a little too much sooner than it makes up for too little.
	const margin = 1.02
	undo := p.makeTie(best, margin/most)
	if after := p.burden(counted, work, allowed); after > allowed {
		p.log.Debug("tied not", "key", best.key.Column.Name, "allowed", allowed, "after", after, "count", p.tally.Constraint)
		undo()
		return false
	}
	for _, dim := range best.dims {
		if !best.gathers() {
			dim.Follows = cmp.Or(dim.Follows, best.key)
		}
	}
	p.log.Debug("tied", "key", best.key.Column.Name, "share", math.Min(1, margin/most), "count", p.tally.Constraint)
	return true
}

// burden sums the claims of its own miss and the chosen ones, the cheapest to count first, until that passes a limit.
// One that takes fewer changes than those counts for less.
func (p *pursuit) burden(chosen func(*livecount.Tally) bool, changes, limit float64) (sum float64) {
	steps := func(other *pursuit) int64 {
		if other.tally.Counted() {
			return 0
		}
		return other.tally.CountingSteps
	}
	judges := slices.DeleteFunc(slices.Clone(p.pursuits), func(other *pursuit) bool { return other != p && !chosen(other.tally) })
	slices.SortStableFunc(judges, func(a, b *pursuit) int { return cmp.Compare(steps(a), steps(b)) })
	for _, judge := range judges {
		if !judge.tally.Counted() {
			judge.recount()
		}
		if sum += claim(judge.tally) * min(1, judge.work()/changes); sum > limit {
			break
		}
	}
	return sum
}

// makeTie ties that share of the groups. Ties to one key choose the same groups, so none undoes another.
func (s *search) makeTie(t tie, share float64) (undo func()) {
	groups, sizes := make([]uint32, 0, t.groups), s.crowd(t.key)
	// Each group is like one of its rows, taken at random.
	models := make([]int32, t.key.Size())
	for row := range int32(s.state.Table.Rows) {
		code := t.key.Codes.Get(row)
		if models[code] == 0 && code != 0 && float64(table.Mix(uint64(code)))/math.MaxUint64 <= share {
			groups, models[code] = append(groups, code), row+1
		} else if models[code] != 0 && table.Mix(uint64(row+1)) < table.Mix(uint64(models[code])) {
			models[code] = row + 1
		}
	}
	s.random.Shuffle(len(groups), func(i, j int) { groups[i], groups[j] = groups[j], groups[i] })
	if t.apart {
		return s.state.Rearrange(t.dims, func() { spreadEvenly(t.key, groups, sizes, models) })
	} else if t.gathers() {
		return s.state.Rearrange(t.dims, func() { bringTogether(t.key, groups, sizes, models) })
	}
	return s.state.Rearrange(t.dims, func() {
		for _, dim := range t.dims {
			order, mixed := make([]uint64, 0, len(groups)), mixedGroups(dim, t.key, models)
			for i, group := range groups {
				if mixed[group] {
					order = append(order, uint64(dim.Codes.Get(models[group]-1))<<32|uint64(i))
				}
			}
			slices.Sort(order)
			for i := range order {
				order[i] = uint64(groups[uint32(order[i])])
			}
			deal(dim, t.key, order, sizes, t.groups >= manyGroups && s.inUse(dim) <= t.groups+t.groups/2)
			delete(s.crowds, dim)
		}
	})
}

// bringTogether gives the rows of the groups that have a model to one group after the other.
func bringTogether(key *table.Dim, groups []uint32, sizes, models []int32) {
	given := int32(0)
	for row := range int32(key.Table.Rows) {
		if models[key.Codes.Get(row)] == 0 {
			continue
		}
		if given == sizes[groups[0]] && len(groups) > 1 {
			groups, given = groups[1:], 0
		}
		key.Codes.Set(row, groups[0])
		given++
	}
}

// spreadEvenly gives those rows to the groups in turn, each as often as its size asks.
func spreadEvenly(key *table.Dim, groups []uint32, sizes, models []int32) {
	var turns []uint64 // a place in the heap, and then a group
	for i, group := range groups {
		for n := range sizes[group] {
			place := (float64(n) + float64(i)/float64(len(groups))) / float64(sizes[group])
			turns = append(turns, uint64(place*math.MaxUint32)<<32|uint64(group))
		}
	}
	slices.Sort(turns)
	for row := range int32(key.Table.Rows) {
		if models[key.Codes.Get(row)] != 0 && len(turns) > 0 {
			key.Codes.Set(row, uint32(turns[0]))
			turns = turns[1:]
		}
	}
}

// mixedGroups marks the groups in which a row differs from the model. The others keep their code, which a count may have asked for.
func mixedGroups(dim, key *table.Dim, models []int32) []bool {
	mixed := make([]bool, len(models))
	for row := range int32(dim.Table.Rows) {
		if group := key.Codes.Get(row); models[group] > 0 && dim.Codes.Get(row) != dim.Codes.Get(models[group]-1) {
			mixed[group] = true
		}
	}
	return mixed
}

// deal hands the groups their own codes of a dimension again, in ascending order, which keeps its distribution.
// With whole, each group takes one code throughout.
func deal(dim, key *table.Dim, groups []uint64, sizes []int32, whole bool) {
	next, total := make([]int32, key.Size()), int32(1) // the place of each group's next row, from 1
	for _, group := range groups {
		if next[group] = total; whole {
			next[group] += sizes[group] / 2
		}
		total += sizes[group]
	}
	rows := make([]int32, dim.Size())
	for row := range int32(dim.Table.Rows) {
		if next[key.Codes.Get(row)] > 0 {
			rows[dim.Codes.Get(row)]++
		}
	}
	sorted, at := table.NewCodes(int(total), dim.Size()), int32(1)
	for code, n := range rows {
		for range n {
			sorted.Set(at, uint32(code))
			at++
		}
	}
	stride := 1
	if dim.Order.Jitter > 0 { // a group's values must not come to ascend with its rows
		stride = coprime(dim.Table.Rows)
	}
	for i := range dim.Table.Rows {
		row := int32(i * stride % dim.Table.Rows)
		if place := &next[key.Codes.Get(row)]; *place > 0 {
			if dim.Codes.Set(row, sorted.Get(*place)); !whole {
				*place++
			}
		}
	}
}

// takeAlong extends each change of a tied dimension to the rest of the row's group, and gives a row that changes its key the new group's codes.
func (s *search) takeAlong() bool {
	proposed := len(s.changes)
	for _, c := range s.changes[:proposed] {
		if key := c.Dim.Follows; key != nil && !s.changed(c.Row, key) {
			var few bool
			if s.rows, few = s.allRowsWith(s.rows[:0], key, key.Codes.Get(c.Row)); !few {
				return false
			}
			for _, row := range s.rows {
				if c.Dim.Codes.Get(row) == c.Dim.Codes.Get(c.Row) && !s.changed(row, c.Dim) {
					s.change(row, c.Dim, c.Code)
				}
			}
		}
		for _, dim := range s.state.Table.Dims {
			if dim.Follows == c.Dim && !dim.Frozen && !s.changed(c.Row, dim) {
				if model := s.anyRowWith(c.Dim, c.Code); model >= 0 {
					s.change(c.Row, dim, dim.Codes.Get(model))
				}
			}
		}
	}
	return len(s.changes) > proposed
}
