package column

import (
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Limits on the columns whose values are guessed from their parts.
const (
	maxComposed       = 20_000
	maxComposedLength = 32
)

// wishComposed prefers, to invented strings, those put together from pieces of the sampled ones.
// Where a column holds codes such as AB12, and the pieces make about as many as it has values,
// most are real, so a query that was not captured finds the one it asks for.
func (b *builder) wishComposed() {
	f, isText := b.family.(*textual)
	if !isText || !f.isString() || b.unique || len(b.Borrow) > 0 || b.distinct > maxComposed {
		return
	}
	samples := slices.Concat(b.Column.Stats.Slot(catalog.CommonValues).Values, b.Column.Stats.Slot(catalog.Histogram).Values)
	if int64(len(samples)) >= b.distinct || slices.ContainsFunc(samples, func(text string) bool { return len(text) > maxComposedLength }) {
		return
	}
	for _, p := range parseAll(b.family, compose(samples, int(b.distinct+b.distinct/2))) {
		b.add(p, wished)
	}
}

// compose returns the strings in which each character follows the one before as it does,
// at that place, in some sample. It returns none if there are more than limit.
func compose(samples []string, limit int) []string {
	const end = -1
	type state struct {
		place    int
		previous rune
	}
	follows := map[state]map[rune]bool{}
	for _, sample := range samples {
		at := state{}
		for _, next := range append([]rune(sample), end) {
			if follows[at] == nil {
				follows[at] = map[rune]bool{}
			}
			follows[at][next], at = true, state{at.place + 1, next}
		}
	}
	var texts []string
	var extend func(prefix []rune, at state)
	extend = func(prefix []rune, at state) {
		for _, next := range slices.Sorted(maps.Keys(follows[at])) {
			if len(texts) > limit {
				return
			}
			if next == end {
				texts = append(texts, string(prefix))
			} else {
				extend(append(prefix, next), state{at.place + 1, next})
			}
		}
	}
	if extend(nil, state{}); len(texts) > limit {
		return nil
	}
	return texts
}
