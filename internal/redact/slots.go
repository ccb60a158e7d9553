package redact

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
)

func (r *redactor) rewriteStatistics(ctx context.Context) error {
	if err := r.db.ReadAs(ctx, "", ""); err != nil {
		return err
	}
	orders, err := r.orderStandIns(ctx)
	if err != nil {
		return err
	}
	for _, s := range r.sources {
		r.summary.note(r, s)
		if s.stats == nil {
			continue
		}
		var slots []catalog.Slot
		for i, slot := range s.stats.Slots {
			if needsRewriting(s.slots[i]) {
				slot = rewriteSlot(slot, s.slots[i], orders[r.sortType(slot)])
				if lost := len(s.slots[i]) - len(slot.Values); lost > 0 {
					r.summary.warn("%d values of %s.%s are left out, since no valid and distinct stand-in was found", lost, s.table.Name, s.label)
				}
				if len(slot.Values) == 0 || slot.Kind == catalog.Histogram && len(slot.Values) < 2 {
					continue
				}
			}
			slots = append(slots, slot)
		}
		s.stats.Slots = slots
	}
	for _, finish := range r.blobs {
		finish()
	}
	return nil
}

func needsRewriting(values []*value) bool {
	return slices.ContainsFunc(values, func(v *value) bool { return !v.public() })
}

func (r *redactor) sortType(slot catalog.Slot) oracle.Type {
	return oracle.Type{SQL: r.types.named(slot.ValueType).sql, Collation: slot.Collation}
}

// holdsLexemes recognises a tsvector's elements: an array's are followed by the frequency of nulls.
func holdsLexemes(slot catalog.Slot) bool {
	return slot.Kind == catalog.CommonElements && len(slot.Numbers) == len(slot.Values)+2
}

// order numbers the valid stand-ins of one type. They all have the same number if the server cannot sort them.
type order map[string]int

func (r *redactor) orderStandIns(ctx context.Context) (map[oracle.Type]order, error) {
	reals := map[oracle.Type]map[string]string{} // by stand-in
	for _, s := range r.sources {
		for i, values := range s.slots {
			if !needsRewriting(values) {
				continue
			}
			t := r.sortType(s.stats.Slots[i])
			if reals[t] == nil {
				reals[t] = map[string]string{}
			}
			for _, v := range values {
				reals[t][v.String()] = v.real
			}
		}
	}
	orders := map[oracle.Type]order{}
	for t, realOf := range reals {
		standIns := slices.Collect(maps.Keys(realOf))
		// One real value tells whether the server knows the type at all.
		results, err := r.db.Evaluate(ctx, oracle.Variable, oracle.Type{SQL: t.SQL}, append(standIns, realOf[standIns[0]]))
		if err != nil {
			return nil, err
		}
		orders[t] = order{}
		for i, standIn := range standIns {
			if !results[i].Failed || results[len(standIns)].Failed {
				orders[t][standIn] = 0
			}
		}
		sorted, err := r.db.Sort(ctx, t, slices.Collect(maps.Keys(orders[t])))
		if err != nil {
			return nil, err
		}
		for rank, standIn := range sorted {
			orders[t][standIn] = rank
		}
	}
	return orders, nil
}

// rewriteSlot puts the stand-ins in, and restores what the planner takes for granted:
// that common values differ, and that bounds and elements are sorted.
func rewriteSlot(slot catalog.Slot, values []*value, ranks order) catalog.Slot {
	type entry struct {
		text      string
		frequency float32
	}
	var entries []entry
	hasFrequencies := slot.Kind == catalog.CommonValues || slot.Kind == catalog.CommonElements
	position := map[string]int{}
	for i, v := range values {
		e := entry{text: v.String()}
		if _, valid := ranks[e.text]; !valid {
			continue
		}
		if hasFrequencies {
			e.frequency = slot.Numbers[i]
			if at, twice := position[e.text]; twice {
				entries[at].frequency = min(1, entries[at].frequency+e.frequency)
				continue
			}
		}
		position[e.text], entries = len(entries), append(entries, e)
	}
	slices.SortStableFunc(entries, func(a, b entry) int {
		switch {
		case slot.Kind == catalog.CommonValues:
			return cmp.Compare(b.frequency, a.frequency)
		case holdsLexemes(slot):
			return cmp.Or(len(a.text)-len(b.text), cmp.Compare(a.text, b.text))
		}
		return ranks[a.text] - ranks[b.text]
	})
	var numbers []float32
	slot.Values = nil
	for _, e := range entries {
		slot.Values, numbers = append(slot.Values, e.text), append(numbers, e.frequency)
	}
	if hasFrequencies {
		slot.Numbers = append(numbers, slot.Numbers[len(values):]...)
	}
	return slot
}
