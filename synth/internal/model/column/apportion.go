package column

import "math"

// claim is one party to a division.
type claim struct {
	weight   float64
	min, max int64
}

// apportion divides a total in proportion to the weights, within each claim's bounds.
// If the bounds do not allow that total, the result is as near as they do allow.
func apportion(total int64, claims []claim) []int64 {
	at := func(c claim, level float64) float64 { return max(float64(c.min), min(c.weight*level, float64(c.max))) }
	sum := func(level float64) (sum float64) {
		for _, c := range claims {
			sum += at(c, level)
		}
		return sum
	}
	low, high := 0.0, 1.0
	for high < 1e30 && sum(high) < float64(total) {
		low, high = high, high*16
	}
	for range 44 {
		if middle := (low + high) / 2; sum(middle) < float64(total) {
			low = middle
		} else {
			high = middle
		}
	}
	parts := make([]int64, len(claims))
	exact, given := 0.0, int64(0)
	for i, c := range claims {
		exact += at(c, high)
		parts[i] = max(c.min, min(int64(math.Round(exact))-given, c.max))
		given += parts[i]
	}
	for i, c := range claims {
		part := max(c.min, min(parts[i]+total-given, c.max))
		given, parts[i] = given+part-parts[i], part
	}
	return parts
}
