package column

import (
	"context"
	"slices"
	"sort"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Shares returns, for each code of d, the share of the rows of a foreign key column that refer to it,
// going by that column's statistics, and whether it is one of that column's common values.
// Only codes with rows get a share, and code 0 gets the null share. The shares sum to 1.
func (o *Oracle) Shares(ctx context.Context, d *Domain, child *catalog.Column) (share []float64, common []bool, err error) {
	share, common = make([]float64, d.Len()), make([]bool, d.Len())
	used := newUsedCodes(d)
	if used.size == 0 {
		share[0] = 1
		return share, common, ctx.Err()
	}
	if child.Stats != nil {
		share[0] = min(max(float64(child.Stats.NullShare), 0), 1)
	}
	rest := 1 - share[0]
	slot := child.Stats.Slot(catalog.CommonValues)
	for i, text := range slot.Values[:min(len(slot.Values), len(slot.Numbers))] {
		if p, ok := d.family.parse(text); ok {
			// A value that the parent lacks gives its share to the nearest that is free.
			at := min(used.below(p.key, false), used.size-1)
			for at < used.size-1 && common[used.code(at)] {
				at++
			}
			part := min(max(float64(slot.Numbers[i]), 0), rest)
			share[used.code(at)] += part
			common[used.code(at)], rest = true, rest-part
		}
	}
	spread := func(from, to int64, mass float64) {
		var codes []uint32
		for at := from; at < to; at++ {
			codes = append(codes, used.code(at))
		}
		if others := slices.DeleteFunc(slices.Clone(codes), func(code uint32) bool { return common[code] }); len(others) > 0 {
			codes = others
		}
		for _, code := range codes {
			share[code] += mass / float64(len(codes))
		}
	}
	bounds := parseAll(d.family, child.Stats.Slot(catalog.Histogram).Values)
	slices.SortStableFunc(bounds, comparePoints)
	if len(bounds) < 2 {
		if len(slot.Values) > 0 && rest < 1e-4 && rest < 1-share[0] {
			// What is left is the rounding of the frequencies.
			share[slices.Index(common, true)] += rest
		} else {
			spread(0, used.size, rest)
		}
		return share, common, ctx.Err()
	}
	own := used.buckets(bounds)
	parts, total := slices.Repeat([]float64{1}, len(own)), float64(len(own))
	if d.stripedFrom != nil {
		// A slice has much of some buckets and little of others. Each value must still get what it would in the whole.
		held, sum := make([]float64, len(own)), 0.0
		for i, whole := range newUsedCodes(d.stripedFrom).buckets(bounds) {
			held[i] = float64(max(own[i].to-own[i].from, 0)) / float64(max(whole.to-whole.from, 1))
			sum += held[i]
		}
		if sum > 0 {
			parts, total = held, sum
		}
	}
	from := own[0].from
	for i, b := range own {
		to := max(b.to, 1)
		spread(min(from, to-1), to, rest*parts[i]/total)
		from = to
	}
	return share, common, ctx.Err()
}

// usedSpan is the values with rows that have the numbers [from, to).
type usedSpan struct{ from, to int64 }

// buckets returns the values between each two neighbouring bounds of a histogram.
func (u *usedCodes) buckets(bounds []point) (spans []usedSpan) {
	from := u.below(bounds[0].key, false)
	for _, bound := range bounds[1:] {
		to := u.below(bound.key, true)
		spans, from = append(spans, usedSpan{from, to}), to
	}
	return spans
}

// usedCodes numbers the values of a domain that have rows.
type usedCodes struct {
	domain *Domain
	firsts []uint32 // of each run with rows
	starts []int64  // the number of such values before it
	size   int64
}

func newUsedCodes(d *Domain) *usedCodes {
	u := &usedCodes{domain: d}
	for _, s := range d.segments[1:] {
		if s.Rows > 0 {
			u.firsts, u.starts = append(u.firsts, s.First), append(u.starts, u.size)
			u.size += int64(s.Len)
		}
	}
	return u
}

func (u *usedCodes) code(i int64) uint32 {
	run, exact := slices.BinarySearch(u.starts, i)
	if !exact {
		run--
	}
	return u.firsts[run] + uint32(i-u.starts[run])
}

// below counts the values below k, and if inclusive k too.
func (u *usedCodes) below(k key, inclusive bool) int64 {
	return int64(sort.Search(int(u.size), func(i int) bool {
		order := u.domain.key(u.code(int64(i))).compare(k)
		return order > 0 || order == 0 && !inclusive
	}))
}
