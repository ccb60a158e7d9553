package redact

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/redact/internal/standin"
)

func (r *redactor) drawStandIns(ctx context.Context) error {
	if err := r.orderTexts(ctx); err != nil {
		return err
	}
	tests, err := r.recordOutcomes(ctx)
	if err != nil {
		return err
	}
	failing, err := r.loosen(ctx, tests)
	if err != nil {
		return err
	}
	if failing, err = r.vary(ctx, tests, failing); err != nil {
		return err
	}
	for _, t := range tests {
		if count := len(failing[t]); count > 0 {
			r.summary.warn("%d of %d stand-ins of %s do not keep the outcome of a test, so plans may differ", count, len(t.values), t.fields[0])
		}
	}
	return nil
}

func (r *redactor) orderTexts(ctx context.Context) error {
	for _, c := range r.classes {
		for _, pool := range c.texts {
			texts, rank := pool.Seal(), func(c rune) int { return int(c) }
			if pool.Alphabet != "" {
				pool.Order(texts, rank)
				continue
			}
			characters := []rune(standin.Characters + " " + strings.Join(texts, ""))
			slices.Sort(characters)
			ranks, err := r.db.Ranks(ctx, c.collation, slices.Compact(characters))
			if err != nil {
				return err
			}
			sorted, err := r.db.Sort(ctx, oracle.Type{SQL: "text", Collation: c.collation}, texts)
			if err != nil {
				return err
			}
			if ranks != nil && sorted != nil {
				texts, rank = sorted, func(c rune) int { return ranks[c] }
			}
			pool.Order(texts, rank)
		}
	}
	return nil
}

func assign(classes []*class) {
	for _, c := range classes {
		for _, pool := range c.texts {
			pool.Assign()
		}
		for _, pool := range c.numbers {
			pool.Assign()
		}
	}
}

// loosen draws all stand-ins, and again with more likeness for those that fail a test.
func (r *redactor) loosen(ctx context.Context, tests []*test) (failures, error) {
	const maxRounds = 12 // each draw may upset a value that passed by luck
	assign(r.classes)
	failing, err := r.check(ctx, tests, nil)
	for round := 0; err == nil && round < maxRounds; round++ {
		changed, done := map[*class]bool{}, map[standin.Value]bool{}
		for t, values := range failing {
			for _, v := range values {
				for _, l := range v.leaves {
					if !done[l.Value] && l.Loosen() {
						changed[t.class] = true
					}
					done[l.Value] = true
				}
			}
		}
		if len(changed) == 0 {
			break
		}
		assign(slices.Collect(maps.Keys(changed)))
		failing, err = r.check(ctx, tests, nil)
	}
	return failing, err
}

// vary draws the failing stand-ins again and again, for tests such as a hash that only chance can meet.
func (r *redactor) vary(ctx context.Context, tests []*test, failing failures) (_ failures, err error) {
	const maxRounds, patience = 1000, 150
	pending := failing.values()
	for round, idle := 0, 0; len(pending) > 0 && round < maxRounds && idle < patience; round++ {
		settled := map[standin.Value]bool{}
		for _, t := range tests {
			for _, v := range t.values {
				for _, l := range v.leaves {
					settled[l.Value] = settled[l.Value] || !pending[v]
				}
			}
		}
		for v := range pending {
			for _, l := range v.leaves {
				if !settled[l.Value] {
					l.Vary()
				}
			}
		}
		if failing, err = r.check(ctx, tests, pending); err != nil {
			return nil, err
		}
		before := len(pending)
		if pending = failing.values(); len(pending) < before {
			idle = 0
		} else {
			idle++
		}
	}
	return failing, nil
}
