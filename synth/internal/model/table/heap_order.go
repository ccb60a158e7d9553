package table

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

// sampleNoise is the correlation that ANALYZE may report for a column in random order.
const sampleNoise = 0.03

// Order says how a dimension's values lie in the heap.
type Order struct {
	// Sorted is the share of rows that lie where sorting would put them. The rest are shuffled
	// among themselves, which gives a rank correlation of about that share.
	Sorted     float64
	Descending bool
	// Strict is set where a BRIN index sums up the column: one stray value there makes a scan read a whole range of pages.
	Strict bool
	// Scanned is set where a captured index scan would read more pages for each value that strays.
	Scanned bool
	// Strays, if not 0, is how many rows such a scan can bear to find out of order, and Strayed how many have been moved.
	Strays, Strayed int64
	// Run is how many rows that are neighbours by value lie together. Sorted is then a share of such runs.
	Run int64
	// Jitter is the length of the stretches within which rows are then shuffled.
	Jitter int64
	Seed   uint64
	// NullSeed, if not 0, is shared by the columns that are NULL in the same rows.
	NullSeed uint64
}

func newOrder(table *catalog.Table, def *catalog.Column, order Order) Order {
	stats := def.Stats
	correlation := stats.Slot(catalog.Correlation).Numbers
	if len(correlation) == 0 {
		return order
	}
	// ANALYZE sorts equal values by position, so even a shuffled column scores the sum of its squared shares.
	ties := 0.0
	for _, share := range stats.Slot(catalog.CommonValues).Numbers {
		ties += math.Pow(float64(share)/max(1-float64(stats.NullShare), 1e-9), 2)
	}
	if excess := float64(correlation[0]) - ties; ties < 1-sampleNoise && math.Abs(excess) > sampleNoise {
		order.Sorted, order.Descending = min(1, math.Abs(excess)/(1-ties)), excess < 0
	}
	order.Strict = order.Sorted > 0.95 && slices.ContainsFunc(table.Indexes, func(index *catalog.Index) bool {
		return index.Method == "brin" && slices.ContainsFunc(index.Keys, func(key catalog.IndexKey) bool { return key.Column == def.Name })
	})
	if order.Strict {
		order.Sorted, order.Jitter = 1, 0
	}
	return order
}

// Mix scrambles a number, as SplitMix64 does.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// shuffle is a permutation of 0..n-1 that needs no memory.
type shuffle struct {
	n, mask uint64
	shift   int
	keys    [3]uint64
}

func newShuffle(n int64, seed uint64) shuffle {
	width := max(bits.Len64(uint64(max(n, 1)-1)), 2)
	return shuffle{n: uint64(n), mask: 1<<width - 1, shift: (width + 1) / 2, keys: [3]uint64{Mix(seed + 1), Mix(seed + 2), Mix(seed + 3)}}
}

func (s *shuffle) at(i int64) int64 {
	// Each round permutes the next power of two; going on until the result is in range permutes 0..n-1.
	for x := uint64(i); ; {
		for _, key := range &s.keys {
			x = (x + key>>32) * (key | 1) & s.mask
			x ^= x >> s.shift
		}
		if x < s.n {
			return int64(x)
		}
	}
}

// ranking maps a row's position to its place in the sorted list of values, where NULLs come first.
type ranking struct {
	Order
	rows, nulls, shuffled     int64
	shuffle, jitter, nullRows shuffle
	// jittered is the number of rows in whole stretches.
	jittered int64
}

func newRanking(order Order, rows, nulls int64) ranking {
	order.Run = max(order.Run, 1)
	r := ranking{Order: order}
	if order.Jitter > 1 && rows > 0 {
		r.Jitter = rows / (rows/order.Jitter + 1)
		r.jitter, r.jittered = newShuffle(r.Jitter, ^order.Seed), rows-rows%max(r.Jitter, 1)
	}
	rows, nulls = rows/order.Run, nulls/order.Run
	r.rows, r.nulls, r.shuffled = rows, nulls, rows
	if order.Sorted > 0 {
		r.shuffled = int64((1 - order.Sorted) * float64(rows-nulls))
	} else if order.NullSeed != 0 {
		r.shuffled, r.nullRows = rows-nulls, newShuffle(rows, order.NullSeed)
	}
	r.shuffle = newShuffle(r.shuffled, order.Seed)
	return r
}

func (r *ranking) rank(row int64) int64 {
	if row < r.jittered && r.Jitter > 1 {
		start := row - row%r.Jitter
		row = start + r.jitter.at((row-start+int64(Mix(uint64(start))>>1)%r.Jitter)%r.Jitter)
	}
	switch {
	case r.Run == 1:
		return r.rankRun(row)
	case row >= r.rows*r.Run: // too few are left for a run
		return row
	case r.Descending:
		return (r.rankRun(row/r.Run)+1)*r.Run - 1 - row%r.Run
	}
	return r.rankRun(row/r.Run)*r.Run + row%r.Run
}

func (r *ranking) rankRun(row int64) int64 {
	if r.Sorted == 0 && r.NullSeed == 0 {
		return r.shuffle.at(row)
	} else if r.Sorted == 0 {
		if row = r.nullRows.at(row); row < r.nulls {
			return row
		}
		return r.nulls + r.shuffle.at(row-r.nulls)
	}
	if r.nulls > 0 {
		before, chosen := r.nullsBefore(row)
		if chosen {
			return before
		}
		row -= before
	}
	present := r.rows - r.nulls
	if before, chosen := evenly(row, r.shuffled, present); chosen {
		row = ((r.shuffle.at(before)+1)*present - 1) / r.shuffled
	}
	if r.Descending {
		row = present - 1 - row
	}
	return r.nulls + row
}

// nullsBefore says how many NULLs lie before a row, and whether it has one. They are spaced evenly, and then their pattern
// is rotated within each block of rows. That keeps unrelated columns' NULLs apart, and the values in their order.
func (r *ranking) nullsBefore(row int64) (before int64, null bool) {
	const block = 64
	start := row - row%block
	if start+block > r.rows {
		return evenly(row, r.nulls, r.rows)
	}
	upTo := func(i int64) int64 { return i * r.nulls / r.rows }
	turn := int64(Mix(uint64(start/block)^cmp.Or(r.NullSeed, r.Seed)) % block)
	if row+turn < start+block {
		before, null = evenly(row+turn, r.nulls, r.rows)
		return before - upTo(start+turn) + upTo(start), null
	}
	before, null = evenly(row+turn-block, r.nulls, r.rows)
	return before + upTo(start+block) - upTo(start+turn), null
}

// evenly chooses count of total positions at even distances. It says how many lie before i, and whether i is one.
func evenly(i, count, total int64) (before int64, chosen bool) {
	before = i * count / total
	return before, (i+1)*count >= (before+1)*total
}

// Place gives each row a code, as many of each as Counts says, in the dimension's order.
func (d *Dim) Place() {
	sorted := NewCodes(d.Table.Rows, d.size)
	next := int32(0)
	for _, code := range d.ascending() {
		for range d.Counts[code] {
			sorted.Set(next, code)
			next++
		}
	}
	ranks := newRanking(d.Order, int64(d.Table.Rows), int64(d.Counts[0]))
	InParts(d.Table.Rows, func(from, end int32) {
		// The ranks of a batch come first, so that the reads which miss the cache can overlap.
		var batch [rowsPerBatch]int32
		for from < end {
			places := batch[:min(rowsPerBatch, end-from)]
			for i := range places {
				places[i] = int32(ranks.rank(int64(from) + int64(i)))
			}
			for _, place := range places {
				d.Codes.Set(from, sorted.Get(place))
				from++
			}
		}
	})
	d.Counts, d.Placed = nil, true
}

// stream computes the codes of a dimension that is not stored.
type stream struct {
	ranks  ranking
	runs   []column.Run
	starts []int64 // the first rank of each run, and the total
	guide  []int32 // for each block of ranks, the run in which it starts
	shift  int
}

func newStream(runs []column.Run, order Order) *stream {
	s := &stream{starts: []int64{0}}
	nulls := int64(0)
	for _, run := range runs {
		if run.First == 0 {
			nulls = run.Rows
		}
		if run.Rows > 0 {
			s.runs, s.starts = append(s.runs, run), append(s.starts, s.starts[len(s.runs)]+run.Rows)
		}
	}
	rows := s.starts[len(s.runs)]
	s.ranks = newRanking(order, rows, nulls)
	s.shift = bits.Len64(uint64(rows / int64(4*len(s.runs)+1)))
	for rank, run := int64(0), int32(0); rank < rows; rank += 1 << s.shift {
		for s.starts[run+1] <= rank {
			run++
		}
		s.guide = append(s.guide, run)
	}
	return s
}

func (s *stream) code(row int64) uint32 {
	rank := s.ranks.rank(row)
	i := s.guide[rank>>s.shift]
	for s.starts[i+1] <= rank {
		i++
	}
	run := &s.runs[i]
	if run.Len == 1 {
		return run.First
	}
	return run.First + uint32(((rank-s.starts[i]+1)*int64(run.Len)-1)/run.Rows)
}
