package column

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
func (d *Domain) Slice(slice Slice, apart bool) *Domain {
	rows, spares := Dealer{Slice: slice}, Dealer{Slice: slice}
	null := d.segments[0]
	_, null.Rows = rows.Deal(null.Rows)
	values := rows // in step with the rows, so that each value of a unique column gets exactly one
	segments, owed, last := []segment{null}, int64(0), 0
	for _, s := range d.segments[1:] {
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
	return newDomain(d.typ, d.family, segments)
}

// every returns count of a segment's values, from the first at that step.
func (s segment) every(first, step, count int64) segment {
	if s.Len > 1 {
		s.values, s.from = &strided{inner: s.values, offset: uint64(s.from + first), whole: uint64(step)}, 0
	}
	s.Len = uint32(count)
	return s
}
