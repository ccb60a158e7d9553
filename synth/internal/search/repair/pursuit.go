package repair

import (
	"math"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// The moves are judged after each window of proposals, or sooner if those are costly.
	window       = 1024
	windowEffort = 150 * window
	// patience is how many windows without a kept change end the search for a key or a CHECK.
	patience = 200
	// leastWindows is how many windows the boldest moves get before they are judged.
	leastWindows = 3
	// triesPerMove is how often a move has to be proposed to show that it works, if it does so once in fifty times.
	triesPerMove = 150
	// fading is how much of a count's recent progress is remembered after a window.
	fading = 0.7
	// noticeable is the severity from which a count may disturb the physical order.
	noticeable = 0.02
)

// pursuit is the search for one count.
type pursuit struct {
	*search
	tally   *livecount.Tally
	chooser *chooser
	read    map[reading]bool
	// triedTies and grafted are set once those rearrangements have been tried.
	triedTies, grafted bool
	// over is the side of the miss, and obstructed the obstacle, for which the moves were listed.
	over       bool
	obstructed *livecount.Tally
	// gain is the recent progress, in rows, and cost the effort that it took.
	gain, cost float64
	// owed is the number of windows that it gets whatever its progress, and idle that of the last ones which kept nothing.
	owed, idle int
	// failed is the number of proposals since the last that was kept.
	failed int
	// rowsPerMiss is how many rows have to change to bring the count nearer by one.
	rowsPerMiss float64
	// firstMiss is the miss at the first window, and lastMiss that after the last.
	firstMiss, lastMiss float64
	// mark is the miss after the last clear change, and markedAt what had been spent by then.
	mark     float64
	markedAt int64
	// mostWorth is the most that it was ever worth, which bounds its effort however well it seems to get on.
	mostWorth float64
	// aim is the range to return to, while a narrower one is pursued.
	aim *[2]float64

	spent, refreshAt, retryAt int64
}

func (p *pursuit) miss() float64 { return math.Abs(p.tally.Miss()) }

// work estimates how many rows have to change. Draining a group takes all its rows.
func (p *pursuit) work() float64 {
	work := p.miss()
	if p.tally.Measure == view.Passing {
		return work * max(math.Sqrt(p.tally.MeanGroup()), 1)
	}
	if p.tally.Measure == view.Distinct && p.tally.Miss() > 0 {
		sizes := p.tally.GroupSizes()
		for _, size := range sizes[:min(int(work), len(sizes))] {
			work += float64(size - 1)
		}
	}
	return work
}

// remaining estimates the effort that meeting the count would take at its recent pace.
func (p *pursuit) remaining() float64 {
	return p.miss() * max(p.rowsPerMiss, 1) * (p.cost + 10*proposalEffort) / (p.gain + 1)
}

// promise says what a step of effort on the count is likely to be worth, or is 0 if that is too little. Rules come first.
func (p *pursuit) promise() float64 {
	switch miss := p.miss(); {
	case miss == 0:
		p.widen()
		return 0
	case p.tally.Firmness == view.Hard && p.idle < patience:
		return math.MaxFloat64
	case p.tally.Firmness == view.Hard || p.effort() > p.end+p.overdraft():
		return 0
	case miss > 2*p.lastMiss && p.chooser != nil:
		p.gain, p.cost, p.lastMiss = p.gain+1, p.cost/2, miss // others have set it back, so the easy changes are there again
	}
	worth := p.worth()
	p.mostWorth = max(p.mostWorth, worth)
	switch promise := worth / p.remaining(); {
	case float64(p.spent) > 2*p.mostWorth+polish, p.exhausted(), p.stalled():
	case promise >= 1:
		return promise
	case p.chooser == nil, p.owed > 0, float64(p.spent)+p.remaining() < polish*p.Record.hope(p.tally):
		return max(promise, math.SmallestNonzeroFloat64)
	}
	p.widen()
	return 0
}

// overdraft is what a small table may take beyond its effort, for a count that is far off and getting nearer.
func (p *pursuit) overdraft() int64 {
	if p.effort() <= p.end || p.Again || !p.glares() || p.remaining() > p.worth() {
		return 0
	}
	return min(p.Effort, effortPerMiss)
}

// exhausted reports whether the boldest moves have failed for so long that a small table has little left to try.
func (p *pursuit) exhausted() bool {
	const perRow = 30
	return p.owed <= 0 && p.failed > perRow*p.state.Table.Rows+4*window
}

// stalled reports whether the miss has hardly moved for long, and for longer than it took to get there.
// Changes may be kept all the while, which only shift rows between groups or are undone by a held value.
func (p *pursuit) stalled() bool {
	const least, perRow = 4_000_000, 50
	return p.spent-p.markedAt > max(least+perRow*int64(p.state.Table.Rows), p.markedAt)
}

// account takes note of a window that began at that effort.
func (p *pursuit) account(began int64) {
	p.spent, p.lastMiss, p.retryAt = p.spent+p.effort()-began, p.miss(), p.accepted
	if p.lastMiss < 0.97*p.mark || p.lastMiss > 2*p.mark {
		p.mark, p.markedAt = p.lastMiss, p.spent
	}
}

func (p *pursuit) worth() float64 { return p.Record.Worth(p.tally, p.state.Table.Rows) }

// reconsider grants another window to a count that was given up, as long as that adds little to its effort.
func (p *pursuit) reconsider() {
	if p.idle = min(p.idle, patience/2); p.chooser != nil && p.accepted > p.retryAt && float64(p.spent) < max(p.worth(), polish/2) {
		p.owed = max(p.owed, 1)
	}
}

// advance makes one window of proposals, and grows bolder if they did too little.
func (p *pursuit) advance() {
	began := p.effort()
	defer p.account(began)
	if began >= p.refreshAt { // the miss may be only that of a value held too long
		p.state.RefreshTally(p.tally)
		p.refreshAt = p.effort() + 10*(p.effort()-began)
	}
	if p.tally.Miss() == 0 {
		return
	}
	p.prepare()
	p.bulk = p.miss()*p.rowsPerMiss > bulkRows
	start, gain := p.effort(), 0.0
	for tries := 0; tries < min(window, 64+16*p.state.Table.Rows) && p.tally.Miss() != 0 && p.chooser.ready() && p.effort() < start+windowEffort; tries++ {
		move, effort, miss := p.chooser.choose(p.random), p.effort(), p.miss()
		gained := 0.0
		if p.proposals, p.failed = p.proposals+1, p.failed+1; p.attempt(move) {
			gained, p.failed = max(1, miss-p.miss())*p.state.Efficiency(), 0
		}
		gain += gained
		move.record(gained, float64(p.effort()-effort)/proposalEffort)
	}
	if p.idle++; gain > 0 {
		p.cost, p.idle = p.cost*fading, 0
	}
	p.gain, p.cost, p.owed = p.gain*fading+gain, p.cost+float64(max(p.effort()-began, proposalEffort)), p.owed-1
	if !p.chooser.ready() {
		p.cost += windowEffort
	}
	switch {
	case p.tally.Miss() == 0:
		return
	case p.tooSlow():
		p.chooser.embolden()
	case p.owed > 0 || p.remaining() < p.worth()/2 && !p.exhausted() || p.tally.Severity() < 2*noticeable || !p.tally.Outrank(p.obstacle(p.tally)):
		return
	}
	p.gain, p.cost, p.owed = p.gain/2, p.cost/2, p.probation()
}

// probation returns the windows that it takes to try out each move, as far as the count is worth them.
func (p *pursuit) probation() int {
	if p.chooser.boldness < breakOrder || p.tally.Firmness == view.Hard {
		return leastWindows
	}
	return max(leastWindows, min(len(p.chooser.allowed)*triesPerMove/window, int(p.worth()/2/windowEffort)))
}

// prepare lists the moves, anew if the count is now missed on its other side or has met an obstacle.
func (p *pursuit) prepare() {
	level := keepOrder
	switch {
	case p.chooser == nil:
		p.firstMiss = p.miss()
		p.changeSuppliers(p.tally, p.effort()+int64(p.worth()/2))
		p.narrow()
	case p.over != (p.tally.Miss() > 0):
	case p.obstructed != p.obstacle(p.tally) && p.idle > 0 && p.idle%leastWindows == 0:
		level = p.chooser.boldness
	default:
		return
	}
	p.over, p.obstructed, p.chooser = p.tally.Miss() > 0, p.obstacle(p.tally), newChooser(p.moves(p.tally), level)
	p.rowsPerMiss, p.owed = p.work()/max(p.miss(), 1), max(p.owed, 1)
}

// tooSlow reports whether it is time for bolder moves. Physical order is given up last, and only for a count that is well off.
func (p *pursuit) tooSlow() bool {
	worth := p.worth() + polish
	switch next := p.chooser.boldness + 1; {
	case next < breakOrder:
		return p.gain == 0 || p.idle >= 2 || p.remaining() > min(worth/2, 20*windowEffort+600*p.miss()*p.rowsPerMiss)
	case next > breakOrder || p.owed > 0:
		return false
	case p.tally.Firmness == view.Hard:
		return p.idle >= leastWindows || p.remaining() > worth
	}
	return p.tally.Firmness != view.Weak && p.tally.Severity() > noticeable && (p.remaining() > worth/2 || p.exhausted())
}

// narrow takes a count that has to move anyway on to where it most likely was, or else a little way into its range.
func (p *pursuit) narrow() {
	t := p.tally
	if low, high := t.AimLow, t.AimHigh; t.Likely > 0 && !math.IsInf(high, 1) {
		likely := low + t.Likely*(high-low)
		p.aim, t.AimLow, t.AimHigh = &[2]float64{low, high}, math.Floor(likely-(likely-low)/10), math.Ceil(likely+(high-likely)/10)
	} else if inset := math.Floor((high - low) / 8); t.Rounded && high-low > high/4 && !math.IsInf(high, 1) {
		if p.aim = &[2]float64{low, high}; t.Miss() > 0 {
			t.AimHigh -= inset
		} else {
			t.AimLow += inset
		}
	}
}

func (p *pursuit) widen() {
	if p.aim != nil {
		p.tally.AimLow, p.tally.AimHigh, p.aim = p.aim[0], p.aim[1], nil
	}
}

func (p *pursuit) conclude() {
	if p.widen(); p.chooser != nil || p.tally.Miss() != 0 {
		p.Record.note(p.tally, p.firstMiss, p.miss())
	}
}
