package livecount

import "slices"

// AsProduct returns the count's occurrence in the current table. Several linear ones that differ in a single
// dimension, as the joins with each partition of a parent do, are returned as one with the sum of those factors. Else it returns nil.
func (t *Tally) AsProduct() *Occurrence {
	if len(t.Occurrences) < 2 {
		return append(slices.Clip(t.Occurrences), nil)[0]
	}
	first := t.Occurrences[0]
	at := -1
	for _, o := range t.Occurrences[1:] {
		if !first.Linear || !o.Linear || len(o.Factors) != len(first.Factors) {
			return nil
		}
		for i, own := range first.Factors {
			switch theirs := o.Factor(own.Classes.Dim); {
			case theirs == nil:
				return nil
			case at < 0 && !slices.Equal(theirs.Weights, own.Weights):
				at = i
			case i != at && !slices.Equal(theirs.Weights, own.Weights):
				return nil
			}
		}
	}
	if at < 0 {
		return nil
	}
	sum := &Factor{Classes: first.Factors[at].Classes, Weights: make([]float64, len(first.Factors[at].Weights))}
	for _, o := range t.Occurrences {
		for class, weight := range o.Factor(sum.Classes.Dim).Weights {
			sum.Weights[class] += weight
		}
	}
	merged := &Occurrence{Tally: t, Linear: true, Factors: slices.Clone(first.Factors)}
	merged.Factors[at] = sum
	merged.AtMostOne = !slices.ContainsFunc(merged.Factors, func(f *Factor) bool { return slices.Max(f.Weights) > 1 })
	return merged
}
