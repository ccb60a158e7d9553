package column

import "iter"

// StripeRows is how many rows of one slice lie together in the table. It is many pages' worth, so rows that
// were fitted to share pages still do, and a tiny part of a slice, so a column in physical order stays so.
const StripeRows = 1024

// maxSharedSpares bounds a run of spare values that every slice gets whole.
const maxSharedSpares = 1024

// Slice is one of Count parts of a table that is too large to fit at once.
// Things are dealt to the slices in turn, like cards, so each gets an even part of any range.
type Slice struct{ Index, Count int64 }

// Of returns how many of the first n things the slice gets.
func (s Slice) Of(n int64) int64 { return (n + s.Count - 1 - s.Index) / s.Count }

// Dealer counts a slice's part of things that come in lots.
type Dealer struct {
	Slice
	dealt int64
}

// Deal deals a lot of n. It returns the place in the lot of the slice's first, and how many it gets.
func (d *Dealer) Deal(n int64) (first, count int64) {
	before := d.Of(d.dealt)
	first = before*d.Count + d.Index - d.dealt
	d.dealt += n
	return first, d.Of(d.dealt) - before
}

// Slice returns one slice's part of the domain. It has exactly its share of the rows.
// A value with many rows is in all slices, unless apart is set: then no value is in two.
func (d *Domain) Slice(slice Slice, apart bool) *Domain { return d.slice(slice, apart, StripeRows) }

func (d *Domain) slice(slice Slice, apart bool, stripe int64) *Domain {
	rows, spares := Dealer{Slice: slice}, Dealer{Slice: slice}
	null := d.segments[0]
	_, null.Rows = rows.Deal(null.Rows)
	values := rows // in step with the rows, so that each value of a unique column gets exactly one
	segments, owed, last := []segment{null}, int64(0), 0
	var stripedFrom *Domain
	for s, own := range d.stripes(slice, apart, stripe) {
		if own {
			segments, last, stripedFrom = append(segments, s), len(segments), d
			continue
		}
		length := int64(s.Len)
		shared := !apart && (length == 1 || s.Rows/slice.Count >= length || s.Rows == 0 && length <= maxSharedSpares)
		_, own := rows.Deal(s.Rows)
		switch {
		case shared:
			s.Rows = own
		case s.Rows == 0:
			first, count := spares.Deal(length)
			s = s.every(first, slice.Count, count)
		default:
			// Rows whose values went to other slices are owed to the next run.
			first, count := values.Deal(length)
			owed += own
			if s = s.every(first, slice.Count, min(count, owed)); s.Len > 0 {
				s.Rows, owed = owed, 0
			}
		}
		if s.Len > 0 {
			if segments = append(segments, s); s.Rows > 0 {
				last = len(segments) - 1
			}
		}
	}
	if owed > 0 && last == 0 {
		// So few values fell to this slice that it has to take one of another's.
		for _, s := range d.segments[1:] {
			if s.Rows > 0 {
				s = s.slice(0, 1)
				s.Rows = 0
				segments, last = []segment{null, s}, 1
				break
			}
		}
	}
	segments[last].Rows += owed
	part := newDomain(d.typ, d.family, segments)
	part.stripedFrom = stripedFrom
	return part
}

// stripes lists the values other than NULL that are left to be dealt one by one, and between them those that are the slice's own.
//
// A key is dealt in whole stripes, so that a scan in its order stays on a page as long as production's. The first and
// the last round are not: the oldest and the newest rows often have most children, which no one slice has room for.
func (d *Domain) stripes(slice Slice, apart bool, stripe int64) iter.Seq2[segment, bool] {
	round, rows := stripe*slice.Count, int64(0)
	for _, s := range d.segments[1:] {
		rows, apart = rows+s.Rows, apart && (s.Rows == 0 || s.Rows == int64(s.Len))
	}
	from, to := round, max(rows/round-1, 1)*round
	return func(yield func(segment, bool) bool) {
		start, going := int64(0), true
		for _, s := range d.segments[1:] {
			end := start + s.Rows
			give := func(low, high int64, own bool) {
				if low, high = max(low, start), min(high, end); low < high && going {
					part := s.slice(uint32(low-start), uint32(high-start))
					part.Rows = high - low
					going = yield(part, own)
				}
			}
			if !apart || s.Rows == 0 {
				going = going && yield(s, false)
				continue
			}
			give(0, from, false)
			for at := max(start-start%round, from) + slice.Index*stripe; at < min(end, to); at += round {
				give(at, at+stripe, true)
			}
			give(to, rows, false)
			start = end
		}
	}
}

// every returns count of a segment's values, from the first at that step.
func (s segment) every(first, step, count int64) segment {
	if s.Len > 1 {
		s.values, s.from = &strided{inner: s.values, offset: uint64(s.from + first), whole: uint64(step)}, 0
	}
	s.Len = uint32(count)
	return s
}
