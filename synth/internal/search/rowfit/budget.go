package rowfit

import (
	"sync/atomic"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// The whole fit's effort, in rows visited. A visit takes some tens of nanoseconds.
const (
	baseEffort     = 300_000_000
	effortPerCount = 1_200_000
	effortPerRow   = 200
	// firstPassShare is the part that the tables may use before any is revisited.
	firstPassShare = 0.6
)

// budget bounds the search of the whole fit. The first pass shares its part out beforehand, so that tables
// which are fitted side by side do not depend on each other. What they leave goes to the sweeps.
type budget struct {
	total    int64
	perTable map[*catalog.Table]int64
	spent    atomic.Int64
}

func (f *fitter) newBudget(tasks schedule) *budget {
	b := &budget{perTable: map[*catalog.Table]int64{}}
	duties := 0
	for _, t := range tasks {
		duties += len(t.duties)
	}
	for _, t := range tasks {
		if len(t.duties) > 0 {
			own := int64(effortPerRow*f.tables[t.def].Rows+effortPerCount*min(len(t.duties), maxPaidCounts)) + baseEffort*int64(len(t.duties))/int64(duties)
			b.total, b.perTable[t.def] = b.total+own, int64(firstPassShare*float64(own))
		}
	}
	return b
}

// maxPaidCounts keeps a table's share within reason under a very large workload.
const maxPaidCounts = 500

// renew gives a further round of revisits as much as the first was sure to have.
func (b *budget) renew() { b.spent.Store(int64(firstPassShare * float64(b.total))) }

func (b *budget) spend(effort int64) { b.spent.Add(effort) }

func (b *budget) left() int64 { return max(b.total-b.spent.Load(), 0) }
