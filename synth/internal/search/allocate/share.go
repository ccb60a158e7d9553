package allocate

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// rescale brings the counts of some codes to a total, in proportion, with none above limit while there is room.
// That many of the codes are then in use: the rarest go, or others come at random.
func rescale(counts []int32, codes []uint32, total int64, inUse int, limit int32, random *rand.Rand) {
	codes = slices.Clone(codes)
	random.Shuffle(len(codes), func(i, j int) { codes[i], codes[j] = codes[j], codes[i] })
	slices.SortFunc(codes, func(a, b uint32) int { return cmp.Compare(counts[b], counts[a]) })
	weights, had := make([]float64, len(codes)), 0.0
	for i, code := range codes[:inUse] {
		if weights[i] = float64(counts[code]); counts[code] == 0 {
			weights[i] = max(1, (float64(total)-had)/float64(inUse-i))
		}
		had += weights[i]
	}
	for i, share := range Share(weights, total, limit, random) {
		counts[codes[i]] = share
	}
}

// Share divides a total in proportion to the weights, rounding at random. Each positive
// weight gets at least one if there is enough. Zero weights get what the others have no room for.
func Share(weights []float64, total int64, limit int32, random *rand.Rand) []int32 {
	shares := make([]int32, len(weights))
	sum, positive := 0.0, int64(0)
	for _, weight := range weights {
		if sum += weight; weight > 0 {
			positive++
		}
	}
	least := int32(0)
	if total >= positive {
		least = 1
	}
	given, carry := int64(0), 0.0
	for i, weight := range weights {
		if weight > 0 {
			carry += weight * float64(total) / sum
			rounded := max(0, math.Floor(carry+random.Float64()))
			carry -= rounded
			shares[i] = min(max(int32(rounded), least), limit)
			given += int64(shares[i])
		}
	}
	settle := func(eligible func(i int) bool, low, high int32) {
		given = settle(shares, given, total, eligible, low, high, random)
	}
	settle(func(i int) bool { return weights[i] > 0 }, least, limit)
	settle(func(int) bool { return true }, 0, limit)
	settle(func(int) bool { return true }, 0, math.MaxInt32)
	return shares
}

// settle spreads the difference between given and total over the eligible shares, within [low, high], and returns the new sum.
func settle(shares []int32, given, total int64, eligible func(int) bool, low, high int32, random *rand.Rand) int64 {
	for given != total {
		open := func(i int) bool {
			return eligible(i) && (given < total && shares[i] < high || given > total && shares[i] > low)
		}
		candidates := int64(0)
		for i := range shares {
			if open(i) {
				candidates++
			}
		}
		if candidates == 0 {
			break
		}
		for i := 0; i < len(shares) && given != total; i++ {
			if !open(i) {
				continue
			}
			step := int64(math.Floor(float64(total-given)/float64(candidates) + random.Float64()))
			step = min(max(step, int64(low-shares[i])), int64(high-shares[i]))
			shares[i], given, candidates = shares[i]+int32(step), given+step, max(candidates-1, 1)
		}
	}
	return given
}
