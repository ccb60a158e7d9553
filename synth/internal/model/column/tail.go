package column

const (
	// minTailBounds is the fewest bounds from which the outermost buckets are taken for a distribution's tails.
	minTailBounds = 20
	// steepTail is a tail's density over its neighbour's, below which an even spread is not believed.
	steepTail = 0.4
)

// pickFrom returns n values of a bucket's space.
//
// An outermost bucket reaches to the most extreme value in the sample. Filled evenly it would outweigh all
// the others in a sum or a mean, so its values start as dense as its neighbour's, and thin out.
func (b *builder) pickFrom(k bucket, at int, n int64) space {
	last := len(b.bounds) - 1
	if len(b.bounds) >= minTailBounds && !k.lent && n > 0 && n < k.size && (at == 1 || at == last) {
		neighbour := min(max(at, 2), last-1)
		if ratio := b.bucketWidth(neighbour) / b.bucketWidth(at); ratio > 0 && ratio < steepTail {
			return space{&tapered{inner: k.values, size: k.size, n: n, ratio: ratio, downwards: at == 1}, n}
		}
	}
	return k.pick(n, b.Seed+uint64(at))
}

// bucketWidth returns the distance between a bucket's bounds, or 0 if the type has no distances.
func (b *builder) bucketWidth(at int) float64 {
	from, to := b.bounds[at-1], b.bounds[at]
	switch b.family.(type) {
	case *linear:
		return float64(to.key.position) - float64(from.key.position)
	case *floats:
		return floatOf(to) - floatOf(from)
	}
	return 0
}

// tapered takes n of size values as a Pareto distribution would. The first step is ratio times an even one.
type tapered struct {
	inner     series
	size, n   int64
	ratio     float64
	downwards bool
}

func (t *tapered) at(i int64) int64 {
	if t.downwards {
		return t.size - 1 - t.outwards(t.n-1-i)
	}
	return t.outwards(i)
}

func (t *tapered) outwards(i int64) int64 {
	share := (float64(i) + 0.5) / float64(t.n)
	return i + int64(float64(t.size-t.n)*min(1, t.ratio*share/(1-share*(1-t.ratio))))
}

func (t *tapered) appendText(dst []byte, i int64) []byte   { return t.inner.appendText(dst, t.at(i)) }
func (t *tapered) appendBinary(dst []byte, i int64) []byte { return t.inner.appendBinary(dst, t.at(i)) }
func (t *tapered) key(i int64) key                         { return t.inner.key(t.at(i)) }
