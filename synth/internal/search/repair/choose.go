package repair

import (
	"math/rand/v2"
	"sort"
)

const (
	// reweighEvery is the number of choices between updates of the odds.
	reweighEvery = 128
	// memory is how much of a move's record survives an update. Forgetting gets a move that failed tried again.
	memory = 0.95
)

// chooser picks moves in proportion to how well they have lately worked for their cost.
// No rule could say in advance which helps: under NOT EXISTS, adding a row lowers the count.
type chooser struct {
	all, allowed []*move
	boldness     boldness
	odds         []float64 // cumulative
	choices      int
}

func newChooser(moves []*move, level boldness) *chooser {
	c := &chooser{all: moves, boldness: keepOrder - 1}
	for c.boldness < level {
		c.embolden()
	}
	return c
}

func (c *chooser) embolden() {
	c.boldness++
	for _, m := range c.all {
		if m.boldness == c.boldness {
			c.allowed = append(c.allowed, m)
		}
	}
	c.choices = 0
}

func (c *chooser) ready() bool { return len(c.allowed) > 0 }

func (c *chooser) choose(random *rand.Rand) *move {
	if c.choices%reweighEvery == 0 {
		c.odds = c.odds[:0]
		sum := 0.0
		for _, m := range c.allowed {
			m.gain, m.cost = m.gain*memory, m.cost*memory
			rate := (m.gain + 0.05) / (m.cost + 5)
			sum += rate * rate
			c.odds = append(c.odds, sum)
		}
	}
	c.choices++
	return c.allowed[sort.SearchFloat64s(c.odds, random.Float64()*c.odds[len(c.odds)-1])]
}

func (m *move) record(gained, cost float64) { m.gain, m.cost = m.gain+gained, m.cost+cost }
