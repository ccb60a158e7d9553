package column

import "context"

const (
	// maxGapValues bounds the spare values that fill a column's gaps, and maxGaps the values in use that they may lie between.
	maxGapValues = 1 << 21
	maxGaps      = 1 << 17
)

// fillGaps adds the values between the segments' as spares. Where those are too many, it leaves the widest gaps open.
func (b *builder) fillGaps(ctx context.Context, segments []segment) ([]segment, error) {
	f, isLinear := b.family.(*linear)
	if !isLinear || !b.Dense || b.unique || b.distinct > maxGaps {
		return segments, nil
	}
	var values []segment
	for _, s := range segments {
		for s.Len > 0 {
			values = append(values, s.cut(1))
		}
	}
	gaps := make([]space, len(values))
	for widest := int64(maxGapValues); ; widest /= 2 {
		total := int64(0)
		for i := 1; i < len(values); i++ {
			if gaps[i] = f.inside(values[i-1].key(0), values[i].key(0), 1, 0); gaps[i].size > widest {
				gaps[i] = space{}
			}
			total += gaps[i].size
		}
		if total <= maxGapValues {
			break
		}
	}
	if b.check != "" {
		var err error
		if gaps, err = b.sift(ctx, gaps); err != nil {
			return nil, err
		}
	}
	var filled []segment
	for i, value := range values {
		if gaps[i].size > 0 {
			filled = append(filled, segment{Run: Run{Len: uint32(gaps[i].size)}, values: gaps[i].values, bucket: value.bucket})
		}
		filled = append(filled, value)
	}
	return filled, nil
}
