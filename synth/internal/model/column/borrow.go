package column

import (
	"sort"
)

const (
	// spareLoans is how many of a lender's values a bucket keeps for each one that gets rows.
	spareLoans = 4
	// minLoans is how many it keeps in any case.
	minLoans = 64
	// maxSpelledLoans bounds the values of a lender that are entered one by one.
	maxSpelledLoans = 20_000
	// outerLoans is how many of a larger lender's values are entered as well, for what lies outside the buckets.
	outerLoans = 200
)

// loan presents the values with rows of another column's domain as a series of this column.
type loan struct {
	used   *usedCodes
	family family
	// integers is set when the values must be written again in another width.
	integers *decimalAxis
	first    int64
}

func integerAxis(f family) *decimalAxis {
	if l, ok := f.(*linear); ok {
		if a, ok := l.axis.(*decimalAxis); ok && a.scale == 0 && a.form != float32Form && a.form != float64Form {
			return a
		}
	}
	return nil
}

// loanOf returns nil unless the lender's values can be written as this column's, and sort alike.
func (b *builder) loanOf(lender *Domain) *loan {
	l := &loan{used: newUsedCodes(lender), family: b.family}
	if theirs := integerAxis(lender.family); theirs != nil && theirs.form <= int64Form && integerAxis(b.family) != nil {
		l.integers = integerAxis(b.family)
		return l
	}
	switch own := b.family.(type) {
	case *linear:
		if lender.typ.name == b.typ.name && lender.typ.modifier == b.typ.modifier {
			return l
		}
	case *textual:
		theirs, ok := lender.family.(*textual)
		if !ok {
			return nil
		}
		x, isString := own.syntax.(*stringSyntax)
		y, alsoString := theirs.syntax.(*stringSyntax)
		if !isString && lender.typ.name == b.typ.name {
			return l
		}
		if isString && alsoString && x.collation == y.collation && (y.padded || !x.padded) && lender.longest() <= x.limit {
			return l
		}
	}
	return nil
}

// longest returns the length of the longest value. The values of a series are all of one length.
func (d *Domain) longest() (longest int) {
	var text []byte
	for _, s := range d.segments[1:] {
		if s.Rows > 0 {
			text = s.values.appendText(text[:0], s.from)
			longest = max(longest, len(text))
		}
	}
	return longest
}

func (l *loan) appendText(dst []byte, i int64) []byte {
	return l.used.domain.AppendText(dst, l.used.code(l.first+i))
}

func (l *loan) appendBinary(dst []byte, i int64) []byte {
	if l.integers != nil {
		return l.integers.appendBinary(dst, l.key(i).position)
	}
	return l.used.domain.AppendBinary(dst, l.used.code(l.first+i))
}

func (l *loan) key(i int64) key {
	if l.integers != nil {
		return l.used.domain.key(l.used.code(l.first + i))
	}
	p, _ := l.family.parse(string(l.appendText(nil, i)))
	return p.key
}

// firstPast returns the place of the first value at or above a key if side is 0, and above it if side is 1.
func (l *loan) firstPast(k key, side int) int64 {
	return int64(sort.Search(int(l.used.size), func(i int) bool { return l.key(int64(i)).compare(k) >= side }))
}

// withRows returns the values that have rows, to be read as text.
func (d *Domain) withRows() space {
	used := newUsedCodes(d)
	return space{&loan{used: used, family: d.family}, used.size}
}

// spelledLoans is the size up to which a lender is small.
func (b *builder) spelledLoans() int64 { return min(spareLoans*b.distinct+minLoans, maxSpelledLoans) }

// borrowPoints enters the values of the small lenders, and a sample of the others.
func (b *builder) borrowPoints() {
	for _, lender := range b.Borrow {
		if lender == nil || !b.reads(lender) {
			continue
		}
		all := lender.withRows()
		n, r := min(outerLoans, b.spelledLoans()), spare
		if all.size <= b.spelledLoans() || b.loanOf(lender) == nil {
			n, r = b.spelledLoans(), wished
		} else if all.size <= min(b.Rows, maxSpelledLoans) {
			n = all.size // a count may need any one of them, also beyond the histogram's ends
		}
		points := parseAll(b.family, all.pick(n, b.Seed).texts())
		for _, p := range points {
			b.add(p, r)
		}
		b.borrowBeyond(lender)
		if b.Column.Stats == nil && len(b.bounds) == 0 && len(points) > 0 {
			b.setBounds(parseAll(b.family, all.ends()))
		}
	}
}

// borrowBeyond enters a large lender's values that follow the histogram's end. Where each row needs one of its
// own, the lender may have too few within the histogram, since both columns' statistics are samples.
func (b *builder) borrowBeyond(lender *Domain) {
	const sampleError = 0.04
	whole := b.loanOf(lender)
	if whole == nil || !b.unique || len(b.bounds) == 0 || whole.used.size <= b.spelledLoans() {
		return
	}
	whole.first = whole.firstPast(b.bounds[len(b.bounds)-1].key, 1)
	n := min(whole.used.size-whole.first, int64(sampleError*float64(b.distinct)), maxSpelledLoans)
	for _, p := range parseAll(b.family, space{whole, n}.texts()) {
		b.add(p, spare)
	}
}

// reads reports whether a lender's values, where this column's family can parse them, stay the same in this column.
func (b *builder) reads(lender *Domain) bool {
	if f, ok := b.family.(*textual); ok && f.isString() {
		return true
	}
	if own := integerAxis(b.family); own != nil && own.form <= int64Form {
		return true
	}
	return b.loanOf(lender) != nil || lender.typ.name == b.typ.name && lender.typ.modifier == b.typ.modifier
}

// borrowSpaces replaces each bucket's space by the values that the large lenders have there.
func (b *builder) borrowSpaces(inner []bucket, need int64) {
	var loans []*loan
	for _, lender := range b.Borrow {
		if lender == nil {
			continue
		}
		if whole := b.loanOf(lender); whole != nil && whole.used.size > b.spelledLoans() {
			loans = append(loans, whole)
		}
	}
	for i := range inner {
		var offers []space
		for _, whole := range loans {
			part := *whole
			part.first = whole.firstPast(b.bounds[i].key, 1)
			offers = append(offers, space{&part, whole.firstPast(b.bounds[i+1].key, 0) - part.first})
		}
		enough := min(need, inner[i].size) / 3
		if b.unique {
			enough = int64(tolerableRoom * float64(min(need, inner[i].size)))
		}
		if pooled := pool(offers); pooled.size >= max(enough, 1) {
			inner[i].space, inner[i].lent = pooled, true
		}
	}
}
