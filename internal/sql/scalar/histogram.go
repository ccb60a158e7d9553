package scalar

import (
	"math"
	"math/big"
	"slices"
)

// Histogram is the bounds of buckets that each hold the same share of rows.
type Histogram struct {
	kind     Kind
	bounds   []string
	places   []*big.Rat // nil where a bound has none
	unit     *big.Rat
	decimals int
}

// Histogram reads bounds. Under None there is nothing between them.
func (k Kind) Histogram(bounds []string) *Histogram {
	h := &Histogram{kind: k, bounds: bounds, places: make([]*big.Rat, len(bounds))}
	var known []*big.Rat
	for i, bound := range bounds {
		if x, ok := k.Parse(bound); ok {
			h.places[i], known, h.decimals = x, append(known, x), max(h.decimals, Decimals(bound))
		}
	}
	h.unit = k.Unit(known)
	return h
}

// Quantile is the inverse of the cumulative distribution: it returns the value below which
// that share of rows lies. It interpolates as the planner does, and needs at least one bound.
func (h *Histogram) Quantile(share float64) string {
	at := max(0, min(1, share)) * float64(len(h.bounds)-1)
	i := int(at)
	if i == len(h.bounds)-1 || h.places[i] == nil || h.places[i+1] == nil {
		return h.bounds[int(math.Round(at))]
	}
	x := new(big.Rat).Sub(h.places[i+1], h.places[i])
	x.Mul(x, new(big.Rat).SetFloat64(at-float64(i))).Add(x, h.places[i])
	x.Add(x, new(big.Rat).Quo(h.unit, big.NewRat(2, 1)))
	x.SetInt(Floor(x, h.unit))
	return h.kind.Format(x.Mul(x, h.unit), h.decimals)
}

// Locate returns the share whose Quantile is the value, if there is one. The value may be of another kind.
func (h *Histogram) Locate(kind Kind, value string) (share float64, ok bool) {
	buckets := float64(len(h.bounds) - 1)
	x, isScalar := kind.Parse(value)
	if !isScalar {
		i := slices.Index(h.bounds, value)
		return float64(i) / buckets, i >= 0 && buckets > 0
	}
	for i := 0; i+1 < len(h.bounds); i++ {
		low, high := h.places[i], h.places[i+1]
		if low == nil || high == nil || low.Cmp(x) > 0 || high.Cmp(x) < 0 || low.Cmp(high) == 0 {
			continue
		}
		within, _ := new(big.Rat).Quo(new(big.Rat).Sub(x, low), new(big.Rat).Sub(high, low)).Float64()
		share = (float64(i) + within) / buckets
		found, ok := h.kind.Parse(h.Quantile(share))
		return share, ok && found.Cmp(x) == 0
	}
	return 0, false
}
