package livecount

import (
	"cmp"
	"slices"
)

// BlockRows is how many rows a Filter is best given at a time.
const BlockRows = 1024

// Filter finds the rows that pass some factors.
type Filter []*Factor

// NewFilter puts first the factors that fewest codes pass, so that the others' columns are read for few rows.
func NewFilter(factors []*Factor) Filter {
	for _, f := range factors {
		f.markPassing()
	}
	return slices.SortedFunc(slices.Values(factors), func(a, b *Factor) int { return cmp.Compare(a.passingShare, b.passingShare) })
}

// Passing lists the rows in [from, to) that pass. It overwrites rows.
func (filter Filter) Passing(rows []int32, from, to int) []int32 {
	rows = slices.Grow(rows[:0], to-from)[:to-from]
	for i := range rows {
		rows[i] = int32(from + i)
	}
	for _, f := range filter {
		switch codes := &f.Classes.Dim.Codes; {
		case codes.Small != nil:
			rows = sift(rows, codes.Small, f.passing)
		case codes.Medium != nil:
			rows = sift(rows, codes.Medium, f.passing)
		default:
			rows = sift(rows, codes.Large, f.passing)
		}
	}
	return rows
}

// sift has no branch on the data, which the processor would guess wrong.
func sift[Code uint8 | uint16 | uint32](rows []int32, codes []Code, passing bitset) []int32 {
	kept := uint64(0)
	for _, row := range rows {
		code := uint32(codes[row])
		rows[kept] = row
		kept += passing[code/64] >> (code % 64) & 1
	}
	return rows[:kept]
}

// markPassing sets a bit for each code that passes. Unlike the codes' classes, that fits the processor's cache.
func (f *Factor) markPassing() {
	if f.passing != nil {
		return
	}
	codes, passed := f.Classes.Dim.Size(), 0
	f.passing = make(bitset, codes/64+1)
	for code := range codes {
		if f.Weights[f.Classes.Of.Get(int32(code))] != 0 {
			f.passing.set(code)
			passed++
		}
	}
	f.passingShare = float64(passed) / float64(codes)
}
