package rowfit

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// duty is one table's part of a quota in the current slice. A count over partitions is shared among them.
type duty struct {
	*quota
	blocks []*view.Block
	// share is this table's part of what it and the later tables have to give.
	share       float64
	first, last bool
}

// assign gives each term that the current slice has a part in to the last table that it reads.
func (f *fitter) assign(quotas []*quota, order []*catalog.Table) map[*catalog.Table][]duty {
	duties := map[*catalog.Table][]duty{}
	for _, q := range quotas {
		byOwner := map[int]*duty{}
		var owners []int
		for i, term := range q.tally.Terms {
			if q.parts[i][f.slice.Index] == 0 {
				continue
			}
			owner := f.position[slices.MaxFunc(term.Tables(), func(a, b *catalog.Table) int { return f.position[a] - f.position[b] })]
			if byOwner[owner] == nil {
				byOwner[owner], owners = &duty{quota: q}, append(owners, owner)
			}
			byOwner[owner].blocks = append(byOwner[owner].blocks, f.plan.Within(term.Block, q.kinds[i], f.slice))
			byOwner[owner].share += term.Share * q.parts[i][f.slice.Index]
		}
		slices.Sort(owners)
		later := 0.0
		for i, owner := range slices.Backward(owners) {
			d := *byOwner[owner]
			later += d.share
			d.share, d.first, d.last = d.share/max(later, math.SmallestNonzeroFloat64), i == 0, i == len(owners)-1
			duties[order[owner-1]] = append(duties[order[owner-1]], d)
		}
	}
	return duties
}

// aim sets what the count should be when this table is done.
func (d duty) aim(slice column.Slice) {
	if d.first {
		d.begin(slice)
	}
	t := d.tally
	if t.AimLow, t.AimHigh = d.low, d.high; t.Waits && slice.Index == 0 {
		t.AimHigh = math.Inf(1)
	}
	switch {
	case d.last:
	case t.Measure == view.Passing:
		t.AimLow, t.AimHigh = 0, math.Inf(1) // later tables add to the totals
	case t.Measure == view.Distinct || t.Measure == view.Placed:
		t.AimLow = 0 // later tables may bring the missing keys
	default:
		t.AimLow, t.AimHigh = partWay(t.Count, d.low, d.high, d.share)
	}
}

// lastOfKeys reports whether no later table can have the keys that the count has met.
func (d duty) lastOfKeys() bool { return d.last && (d.final || !d.tally.SharesKeys) }

// partWay returns the range that lies that share of the way from a count to [low, high].
func partWay(count, low, high, share float64) (float64, float64) {
	const noise = 0.01 // a share of all but nothing must not cost a whole row
	if !math.IsInf(high, 1) {
		high = max(math.Round(count), math.Ceil(count+(high-count)*share-noise))
	}
	return math.Floor(count + (low-count)*share + noise), high
}
