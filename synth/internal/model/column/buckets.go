package column

import (
	"context"
	"errors"
	"math"
	"slices"
	"sort"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// bucket holds the values above one bound, up to and including the next.
// The first bucket ends at the first bound, and the last lies beyond the last bound.
type bucket struct {
	space
	// lent is set when the space holds another column's values, of which those not needed stay as spares.
	lent bool
	// Of the entries inside it, these must get rows, may get rows, and cannot share in its rows.
	required, wished, taken int64
	// hit counts the entries that are also in the space.
	hit            int64
	distinct, rows int64
}

func (k *bucket) capacity() int64 { return k.required + k.wished + k.size - k.hit }

// layOut gives the rows to the entries, and to as many invented values as the distinct count asks for.
func (b *builder) layOut(ctx context.Context) ([]segment, error) {
	rest := b.shareFixed()
	want := b.settleBounds(rest)
	entries := b.sortedEntries()
	buckets := make([]bucket, len(b.bounds)+1)
	for _, e := range entries {
		at := b.bucketOf(e.key)
		if outside := at == len(b.bounds) || at == 0 && e.key != b.bounds[0].key; (e.rank == wished || e.rank == likely) && outside {
			e.rank = spare
		}
		switch k := &buckets[at]; {
		case e.banned || e.rank == fixed:
			k.taken++
		case e.rank == required:
			k.required++
		case e.rank > spare:
			k.wished++
		}
	}
	if want > 0 && len(b.bounds) > 0 {
		if err := b.makeRoom(ctx, buckets, entries, want); err != nil {
			return nil, err
		}
	}
	unplaced := b.shareRest(buckets, want, rest)
	var fills []segment
	for i, k := range buckets {
		n := k.distinct - k.required
		if n > 0 {
			n += k.taken + k.required
		}
		if k.lent {
			n = max(spareLoans*n, minLoans, k.rows) // a count may need any one of the lender's values
		}
		if picked := b.pickFrom(k, i, n); picked.size > 0 {
			fills = append(fills, segment{Run: Run{Len: uint32(picked.size)}, values: picked.values, bucket: i, rank: invented})
		}
	}
	segments := spreadRows(insert(fills, entries, b.bucketOf), buckets)
	return segments, b.placeLeftovers(segments, unplaced)
}

func (b *builder) bucketOf(k key) int {
	return sort.Search(len(b.bounds), func(i int) bool { return b.bounds[i].key.compare(k) >= 0 })
}

// shareFixed gives rows to the entries that have a share of their own, and returns the number left.
func (b *builder) shareFixed() int64 {
	filled := b.Rows - b.nulls
	var owners []*entry
	var claims []claim
	needed := int64(0)
	for _, e := range b.sortedEntries() {
		if e.rank == fixed && !e.banned {
			owners, claims = append(owners, e), append(claims, claim{e.share, 1, filled})
		} else if e.rank == required && !e.banned {
			needed++
		}
	}
	if len(owners) == 0 {
		return filled
	}
	count := int64(len(owners))
	if b.Distinct > 0 {
		needed = max(needed, b.distinct-count)
	}
	free := filled
	for i, e := range owners {
		if count+needed > filled && (!e.included || free == 0) {
			claims[i].min = 0
		}
		free -= claims[i].min
	}
	rest := claim{b.restShare, min(needed, free), filled}
	if b.restShare == 0 || count >= b.distinct && len(b.bounds) == 0 {
		rest.max = rest.min
	}
	parts := apportion(filled, append(claims, rest))
	for i, e := range owners {
		e.rows = parts[i]
	}
	return parts[len(owners)]
}

// settleBounds makes the bounds fit the rows and enclose the required values.
// It returns the number of distinct values that the buckets should have.
func (b *builder) settleBounds(rest int64) (want int64) {
	var needed []point
	want = b.distinct
	for _, e := range b.sortedEntries() {
		if e.rows > 0 {
			want--
		} else if e.rank == required && !e.banned && int64(len(needed)) < rest {
			needed = append(needed, e.point)
		} else if e.rank == required {
			e.rank = spare
		}
	}
	want = min(max(want, int64(len(needed)), 1), rest)
	free := func(p point) bool { e := b.entries[p.key]; return e.rank < required && !e.banned }
	available := 0
	for _, bound := range b.bounds {
		if free(bound) {
			available++
		}
	}
	budget := int(want) - len(needed)
	if available > budget {
		b.bounds = thin(slices.DeleteFunc(b.bounds, func(p point) bool { return !free(p) }), budget)
	}
	if len(needed) > 0 {
		ends := sortPoints(slices.Concat(needed, b.bounds))
		inner := b.bounds[min(1, len(b.bounds)):max(len(b.bounds)-1, min(1, len(b.bounds)))]
		for _, bound := range b.bounds {
			b.add(bound, wished)
		}
		b.bounds = sortPoints(append([]point{ends[0], ends[len(ends)-1]}, inner...))
	}
	for _, bound := range b.bounds {
		if free(bound) {
			b.add(bound, required)
		}
	}
	return want
}

// smallShortfall is the share of a dense key's values that may lie outside the bounds of a sample.
const smallShortfall = 0.02

// makeRoom gives each bucket a space, such that together they hold want values if the type allows.
func (b *builder) makeRoom(ctx context.Context, buckets []bucket, entries []*entry, want int64) error {
	short := func() int64 {
		n := want
		for i := range buckets {
			buckets[i].hit = 0
		}
		for _, e := range entries {
			if k := &buckets[b.bucketOf(e.key)]; e.rank > spare || e.banned {
				// In an ample space a value more or less makes no difference, so the search is saved.
				if k.size > 2*want+int64(len(entries)) || k.holds(e.key) {
					k.hit++
				}
			}
		}
		for i := range buckets {
			n -= buckets[i].capacity()
		}
		return n
	}
	missing := want
	for _, k := range buckets {
		missing -= k.required
	}
	inner := buckets[1:len(b.bounds)]
	_, isText := b.family.(*textual)
	_, isArray := b.family.(*arrays)
	insist := b.unique || b.Distinct > 0 || b.guessed
	for effort := 0; effort <= maxEffort && len(inner) > 0 && (missing > 0 || len(b.Borrow) > 0); effort++ {
		need := max(1, (want+int64(len(inner))-1)/int64(len(inner)))
		if err := b.fill(ctx, inner, demand{need: need, least: b.leastPerBucket(need), effort: effort}); err != nil {
			return err
		}
		if missing = short(); float64(missing) <= smallShortfall*float64(want) || !isText && !isArray && !insist {
			break
		}
		if isText && insist && b.countsOn(missing) {
			break
		}
	}
	if len(b.Borrow) > 0 {
		// Where small lenders have filled the buckets well enough, nothing need be invented.
		before := slices.Clone(inner)
		for i, k := range inner {
			if !k.lent && 3*(k.wished+k.required)*int64(len(inner)) >= want {
				inner[i].space = space{}
			}
		}
		if short() > 0 {
			copy(inner, before)
		}
	}
	if short() <= 0 || !insist {
		return nil
	}
	return b.goBeyondBounds(ctx, buckets, want, short)
}

// goBeyondBounds finds the values that the buckets lack outside the histogram. short counts them anew.
func (b *builder) goBeyondBounds(ctx context.Context, buckets []bucket, want int64, short func() int64) error {
	first, last := &buckets[0], &buckets[len(b.bounds)]
	if f, ok := b.family.(*linear); ok {
		first.space = f.head(b.bounds[0], min(short(), want/50+1))
		if err := b.checkSpaces(ctx, buckets[:1], first.size); err != nil {
			return err
		}
	}
	var err error
	if missing := short(); missing > 0 {
		last.space, err = b.extend(ctx, b.bounds[len(b.bounds)-1], missing+last.taken, true)
	}
	if missing := short(); missing > 0 && err == nil {
		first.space, err = b.extend(ctx, b.bounds[0], missing+first.size+first.taken, false)
		short()
	}
	return err
}

// countsOn reports whether the values all have one length, with n more of that length after the last, as invoice numbers do.
func (b *builder) countsOn(n int64) bool {
	last := b.bounds[len(b.bounds)-1]
	next := b.family.beyond(last, n, true)
	return b.check == "" && next.size == n && len(next.values.appendText(nil, 0)) == len(last.text) &&
		!slices.ContainsFunc(b.bounds, func(p point) bool { return len(p.text) != len(last.text) })
}

// leastPerBucket returns the fewest distinct values with which a bucket still agrees with the statistics:
// none of them may be more frequent than the rarest common value.
func (b *builder) leastPerBucket(need int64) int64 {
	least := tolerableRoom * float64(need)
	if common := b.Column.Stats.Slot(catalog.CommonValues).Numbers; len(common) > 0 && !b.unique && slices.Min(common) > 0 {
		least = min(least, b.restShare/float64(len(b.bounds)-1)/float64(slices.Min(common)))
	}
	return int64(least)
}

// fill gives the buckets between the bounds their spaces.
func (b *builder) fill(ctx context.Context, inner []bucket, d demand) error {
	for i, s := range b.family.between(b.bounds, d) {
		inner[i].space, inner[i].lent = s, false
	}
	b.borrowSpaces(inner, d.need)
	before := slices.Clone(inner)
	if err := b.checkSpaces(ctx, inner, d.need<<d.effort); err != nil {
		return err
	}
	if _, isText := b.family.(*textual); !isText {
		return nil
	}
	// A template that was cut or padded may have lost the shape that a check wants.
	var again []bucket
	d.anyWidth = true
	for i := range inner {
		if inner[i].size < min(before[i].size, d.need) {
			again = append(again, bucket{space: b.family.between(b.bounds[i:i+2], d)[0]})
		} else {
			again = append(again, bucket{})
		}
	}
	err := b.checkSpaces(ctx, again, d.need<<d.effort)
	for i, k := range again {
		if k.size > inner[i].size {
			inner[i].space, inner[i].lent = k.space, false
		}
	}
	return err
}

func (s space) holds(k key) bool {
	at := sort.Search(int(s.size), func(i int) bool { return s.values.key(int64(i)).compare(k) >= 0 })
	return int64(at) < s.size && s.values.key(int64(at)) == k
}

// shareRest gives each bucket its distinct values and rows, and returns the rows that found no value.
// Buckets hold equal numbers of rows, except that a unique column's follow the room for values.
func (b *builder) shareRest(buckets []bucket, want, rest int64) (unplaced int64) {
	claims := make([]claim, len(buckets))
	last := len(buckets) - 1
	for i := range buckets {
		claims[i] = claim{1, buckets[i].required, buckets[i].capacity()}
		if i == 0 || i == last {
			claims[i].weight = 1e-9
		}
	}
	total, outside := int64(0), int64(0)
	for i, n := range apportion(want, claims) {
		buckets[i].distinct, total = n, total+n
		if i == 0 || i == last {
			outside += n
		}
	}
	perBucket := float64(total-outside+1) / float64(max(last-1, 1))
	for i, k := range buckets {
		claims[i] = claim{perBucket, k.distinct, rest}
		switch i {
		case 0, last:
			claims[i].weight = float64(k.distinct)
		case 1:
			// The first bound's rows are part of the histogram's first bucket.
			claims[i].weight = math.Max(perBucket-1, perBucket/2)
		}
		if k.distinct == 0 || b.Unique {
			claims[i].max = k.distinct
		}
	}
	for i, n := range apportion(rest, claims) {
		buckets[i].rows, rest = n, rest-n
	}
	return rest
}

var errNoValue = errors.New("found no value that its type accepts")

// placeLeftovers finds a home for rows for which there are no values.
func (b *builder) placeLeftovers(segments []segment, rows int64) error {
	if rows == 0 {
		return nil
	}
	claims := make([]claim, len(segments))
	used := false
	for i, s := range segments {
		if s.Rows > 0 {
			claims[i], used = claim{float64(s.Rows), 0, rows}, true
		}
	}
	if at := slices.IndexFunc(segments, func(s segment) bool { return !s.Banned && s.Len == 1 }); at >= 0 && !used {
		claims[at], used = claim{1, 0, rows}, true
	}
	switch {
	case b.nullsPass && (b.Unique || !used):
		b.warn(b.name(), "too few values pass the column's type and checks, so more rows are NULL", "column", b.name(), "rows", rows)
		b.nulls += rows
		return nil
	case !used:
		return errNoValue
	case b.Unique:
		b.warn(b.name(), "too few values pass the column's type and checks, so some repeat", "column", b.name(), "rows", rows)
	}
	for i, n := range apportion(rows, claims) {
		segments[i].Rows += n
	}
	return nil
}
