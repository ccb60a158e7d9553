package column

import (
	"context"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/witness"
)

const (
	// maxMatched bounds the values of a partner for which the server is asked to match one.
	maxMatched = 1000
	// enoughMoulds is how many matches that spell out their partner's value serve as patterns for all the others.
	enoughMoulds = 100
)

// mould is a matching value without the partner's.
type mould struct{ before, after string }

// matchPartners enters spare values that are likely to join with a partner's: each of those itself, and what its condition suggests.
func (b *builder) matchPartners(ctx context.Context) error {
	for _, partner := range b.Partners {
		matching, moulds, err := b.match(ctx, partner)
		if err != nil {
			return err
		}
		texts := partner.Domain.withRows().pick(maxMatched, b.Seed).texts()
		if len(moulds) > 0 {
			texts = partner.Domain.withRows().pick(maxWitnesses, b.Seed).texts()
			for i, text := range texts {
				texts[i] = moulds[i%len(moulds)].before + text + moulds[i%len(moulds)].after
			}
		}
		if texts, err = b.canonical(ctx, b.typ, texts); err != nil {
			return err
		}
		for _, p := range append(parseAll(b.family, texts), matching...) {
			b.add(p, spare)
		}
	}
	return nil
}

// match proposes values for some of a partner's.
func (b *builder) match(ctx context.Context, partner Partner) (matching []point, moulds []mould, err error) {
	samples := slices.Concat(b.Column.Stats.Slot(catalog.CommonValues).Values, b.Column.Stats.Slot(catalog.Histogram).Values)
	for i, text := range partner.Domain.withRows().pick(maxMatched, b.Seed).texts() {
		value := "(" + catalog.Literal(text) + "::" + partner.Domain.typ.sql + ")"
		expression, unread := witness.Parse(strings.ReplaceAll(partner.SQL, PartnerVariable, value), Variable)
		if unread != nil || len(moulds) >= enoughMoulds {
			break
		}
		own := samples[min(len(samples), i%max(len(samples), 1)):]
		proposed, err := b.propose(ctx, expression, own, shortage{pass: 2})
		if err != nil || len(proposed) == 0 {
			return matching, moulds, err
		}
		matching = append(matching, proposed...)
		if before, after, _ := strings.Cut(proposed[0].text, text); partner.Within && strings.Count(proposed[0].text, text) == 1 {
			moulds = append(moulds, mould{before, after})
		}
	}
	return matching, moulds, nil
}
