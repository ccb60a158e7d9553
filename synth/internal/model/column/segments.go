package column

import "sort"

// insert merges sorted entries into sorted segments, cutting these where an entry falls inside.
// An entry takes the place of an equal value, unless it is only a spare.
func insert(segments []segment, entries []*entry, bucketOf func(key) int) []segment {
	points := make(pointList, len(entries))
	merged := make([]segment, 0, len(segments)+len(entries))
	growing := false // whether the last of merged is a run of spare entries
	for i, e := range entries {
		points[i] = e.point
		known := false
		for len(segments) > 0 {
			s := &segments[0]
			at := s.search(e.key)
			if at == s.Len {
				merged, segments, growing = append(merged, *s), segments[1:], false
				continue
			}
			skip := uint32(0)
			if s.key(at) == e.key {
				if known, skip = e.rank == spare && !e.banned, 1; known {
					break
				}
			}
			if at > 0 {
				merged, growing = append(merged, s.cut(at)), false
			}
			if s.cut(skip); s.Len == 0 {
				segments = segments[1:]
			}
			break
		}
		switch plain := e.rank == spare && !e.banned; {
		case known:
			growing = false
		case plain && growing:
			merged[len(merged)-1].Len++
		default:
			run := Run{Len: 1, Rows: e.rows, Banned: e.banned, Common: e.common && e.rows > 0}
			s := segment{Run: run, values: points, from: int64(i), bucket: bucketOf(e.key), rank: e.rank}
			if e.banned {
				s.rank = spare
			}
			merged, growing = append(merged, s), plain
		}
	}
	return append(merged, segments...)
}

// search returns the place of the first value that is not below k. It is quickest near the start.
func (s *segment) search(k key) uint32 {
	reached := func(i int) bool { return s.key(uint32(i)).compare(k) >= 0 }
	if reached(0) {
		return 0
	}
	if !reached(int(s.Len - 1)) {
		return s.Len
	}
	return uint32(sort.Search(int(s.Len-1), reached))
}

// cut takes the first n values off a segment, with their part of its rows.
func (s *segment) cut(n uint32) segment {
	head, tail := s.slice(0, n), s.slice(n, s.Len)
	length := int64(s.Len)
	head.Rows = s.Rows/length*int64(n) + s.Rows%length*int64(n)/length
	tail.Rows = s.Rows - head.Rows
	*s = tail
	return head
}

// maxStripes bounds the pieces into which a series is cut to spread its spare values over a bucket.
const maxStripes = 8

// spreadRows chooses each bucket's distinct values by rank, and spreads its rows evenly over them.
func spreadRows(segments []segment, buckets []bucket) []segment {
	type tally struct{ offered, wanted, seen, chosen int64 }
	tallies := make([][fixed]tally, len(buckets))
	for _, s := range segments {
		if s.rank > spare && s.rank < fixed {
			tallies[s.bucket][s.rank].offered += int64(s.Len)
		}
	}
	for i := range tallies {
		left := buckets[i].distinct
		for r := required; r > spare; r-- {
			t := &tallies[i][r]
			t.wanted = min(left, t.offered)
			left -= t.wanted
		}
		buckets[i].distinct -= left
	}
	result := make([]segment, 0, len(segments))
	for _, s := range segments {
		if s.rank == spare || s.rank == fixed {
			result = append(result, s)
			continue
		}
		t, k := &tallies[s.bucket][s.rank], &buckets[s.bucket]
		stripe := s.Len
		if t.offered > t.wanted+t.wanted/8 {
			stripe = uint32(t.offered/maxStripes + 1)
		}
		for s.Len > 0 {
			piece := s.cut(min(stripe, s.Len))
			t.seen += int64(piece.Len)
			n := (t.seen*t.wanted+t.offered/2)/t.offered - t.chosen
			if t.chosen += n; n > 0 {
				used := piece.cut(uint32(n))
				used.Rows = k.rows/k.distinct*n + k.rows%k.distinct*n/k.distinct
				k.rows, k.distinct = k.rows-used.Rows, k.distinct-n
				result = append(result, used)
			}
			// An invented value that got no rows is of no use, unless it is there to match a join.
			if piece.Len > 0 && (piece.rank > likely || k.lent) {
				result = append(result, piece)
			}
		}
	}
	return result
}
