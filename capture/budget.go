package capture

import (
	"slices"
	"time"
)

// budget bounds the time that re-runs take in any hour.
type budget struct {
	perHour time.Duration
	spent   []expense
}

type expense struct {
	at     time.Time
	amount time.Duration
}

func (b *budget) spend(now time.Time, amount time.Duration) {
	b.spent = append(b.spent, expense{now, amount})
}

func (b *budget) left(now time.Time) time.Duration {
	b.spent = slices.DeleteFunc(b.spent, func(e expense) bool { return now.Sub(e.at) >= time.Hour })
	left := b.perHour
	for _, e := range b.spent {
		left -= e.amount
	}
	return left
}
