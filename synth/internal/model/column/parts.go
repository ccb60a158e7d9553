package column

import (
	"context"
	"maps"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Part is an expression over Variable by which a query groups, such as a code's prefix or an address's domain.
type Part struct {
	SQL string
	// Distinct is how many different results the column's values must give, or 0 if that is unknown.
	Distinct int64
}

const (
	// maxPartBytes is how far into a string a part is looked for.
	maxPartBytes = 64
	// sharedParts is the most parts for each sampled value at which they count as shared.
	sharedParts = 0.9
)

// heldByte is a byte of a sampled value that the values made from it keep.
type heldByte struct {
	template string
	at       int
}

// keepParts makes invented strings keep the bytes of their template on which a part depends, if the sampled values share their parts.
// Values that differ in those bytes make up for the parts that the sample lacks.
func (b *builder) keepParts(ctx context.Context) error {
	f, isText := b.family.(*textual)
	if !isText || !f.isString() {
		return nil
	}
	for _, part := range b.Parts {
		if err := b.keepPart(ctx, f, part); err != nil && !b.refused(ctx, err) { // a refusal recurs when the count is compiled
			return err
		}
	}
	return nil
}

// variant is a bound with one byte changed.
type variant struct{ bound, at int }

func (b *builder) keepPart(ctx context.Context, f *textual, part Part) error {
	texts, variants := textsOf(b.bounds), []variant(nil)
	for i, bound := range b.bounds {
		for _, w := range appendWheels(nil, bound.text, 0, min(len(bound.text), maxPartBytes), false) {
			other := w.alphabet[(strings.IndexByte(w.alphabet, bound.text[w.at])+1+i%(len(w.alphabet)-1))%len(w.alphabet)]
			texts, variants = append(texts, bound.text[:w.at]+string(other)+bound.text[w.at+1:]), append(variants, variant{i, w.at})
		}
	}
	texts = append(texts, b.Column.Stats.Slot(catalog.CommonValues).Values...)
	results := make([]string, len(texts))
	if err := b.ask(ctx, b.typ, part.SQL, len(texts), textSource(texts), func(i int, result []byte) { results[i] = string(result) }); err != nil {
		return err
	}
	seen := map[string]bool{}
	for _, result := range results[:len(b.bounds)] {
		seen[result] = true
	}
	if float64(len(seen)) > sharedParts*float64(len(b.bounds)) {
		return nil
	}
	for _, result := range results[len(b.bounds)+len(variants):] {
		seen[result] = true
	}
	sampled, held, others := int64(len(seen)), map[heldByte]bool{}, []string(nil)
	for i, v := range variants {
		result := results[len(b.bounds)+i]
		if result != results[v.bound] {
			held[heldByte{texts[v.bound], v.at}] = true
		}
		if !seen[result] {
			seen[result], others = true, append(others, texts[len(b.bounds)+i])
		}
	}
	if part.Distinct > int64(len(seen)) {
		return nil
	}
	if f.held == nil {
		f.held = map[heldByte]bool{}
	}
	maps.Copy(f.held, held)
	for _, p := range parseAll(f, others) {
		b.add(p, spare)
	}
	for _, p := range parseAll(f, thin(others, int(part.Distinct-sampled))) {
		b.add(p, required)
	}
	return nil
}
