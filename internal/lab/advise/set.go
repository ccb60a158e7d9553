package advise

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

const (
	// slower is the ratio from which a fix is said to slow a query.
	slower = 1.3
	// nearBest is how many times its best time a query may take and still count as fixed.
	nearBest = 1.5
)

// partition splits steps into those that every session sees, and the rest.
func partition(steps []*step) (shared, own []*step) {
	for _, s := range steps {
		if s.table != nil {
			shared = append(shared, s)
		} else {
			own = append(own, s)
		}
	}
	return shared, own
}

// bearing returns the steps that can change a query.
func (a *adviser) bearing(s *subject, steps []*step) []*step {
	return slices.DeleteFunc(slices.Clone(steps), func(taken *step) bool {
		return taken.table != nil && len(s.Before.Plan.Triggers) == 0 && !has(s.Before.Plan, func(n *plan.Node) bool {
			read := newScan(&plan.Node{Schema: n.Schema, Relation: n.Relation}, a.bench.replica.Record.Catalog)
			return read != nil && (read.table == taken.table || read.stored == taken.table)
		})
	})
}

// effect measures a query under steps. It runs nothing where the plan shows that nothing changes.
func (a *adviser) effect(ctx context.Context, s *subject, steps []*step) (*trial.Measurement, error) {
	if steps = a.bearing(s, steps); len(steps) == 0 {
		return s.Before, nil
	}
	planned, err := a.bench.plan(ctx, s.captured, steps)
	if err != nil {
		return nil, err
	}
	after := &trial.Measurement{Plan: planned}
	if trial.SamePlan(s.Before, after) && !s.captured.Writes && !slices.ContainsFunc(steps, func(taken *step) bool { return taken.unseen }) {
		return s.Before, nil
	}
	limit := a.bench.limit(4*s.Before.MS + 100)
	measured, err := a.bench.run(ctx, s.captured, steps, limit)
	if after.MS, after.TimedOut = float64(limit.Milliseconds()), true; errors.Is(err, replay.ErrTimeout) && after.MS > slower*s.Before.MS {
		return after, nil
	}
	return measured, err
}

// crossCheck tries each fix on the other queries, the best fixes first.
func (a *adviser) crossCheck(ctx context.Context) error {
	for rank := range maxFixes {
		for _, owner := range a.subjects {
			if rank < len(owner.Fixes) {
				if err := a.tryOnOthers(ctx, owner, owner.Fixes[rank]); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (a *adviser) tryOnOthers(ctx context.Context, owner *subject, fix *Fix) error {
	shared, _ := partition(fix.steps)
	var unknown []string
	for _, s := range a.subjects {
		if s == owner || len(a.bearing(s, shared)) == 0 {
			continue
		} else if a.bench.spent() {
			unknown = append(unknown, s.Name)
			continue
		}
		after, err := a.effect(ctx, s, shared)
		if fatal(ctx, err) != nil {
			return err
		} else if err != nil {
			unknown = append(unknown, s.Name)
			continue
		}
		fix.times[s] = after.MS
		if after.MS > slower*s.Before.MS+fastEnough && (after.TimedOut || after.Work() > s.Before.Work() || after.MS > clearGain*s.Before.MS) {
			fix.Slows = append(fix.Slows, Effect{s.Name, speedup(s.Before, after)})
		}
	}
	if len(unknown) > 0 {
		fix.Notes = append(fix.Notes, "The budget ended before it was tried on "+strings.Join(unknown, ", ")+".")
	}
	return nil
}

// cover picks fixes greedily, each time the one that serves the most queries that are still open.
func (a *adviser) cover() (chosen []*Fix, own map[*subject][]*step) {
	own = map[*subject][]*step{}
	open := slices.DeleteFunc(slices.Clone(a.subjects), func(s *subject) bool { return len(s.Fixes) == 0 || s.Fixes[0].Diagnostic })
	serves := func(fix *Fix, s *subject) bool {
		ms, known := fix.times[s]
		return known && !fix.Diagnostic && ms <= nearBest*max(s.Fixes[0].After.MS, fastEnough) && ms < s.Before.MS/leastGain || fix == s.Fixes[0]
	}
	for len(open) > 0 {
		var best *Fix
		var most float64
		for _, owner := range open {
			for _, fix := range owner.Fixes {
				served := len(slices.DeleteFunc(slices.Clone(open), func(s *subject) bool { return !serves(fix, s) }))
				if worth := float64(served) / float64(len(fix.steps)+2*len(fix.Slows)); worth > most && serves(fix, owner) {
					best, most = fix, worth
				}
			}
		}
		chosen = append(chosen, best)
		open = slices.DeleteFunc(open, func(s *subject) bool {
			if slices.Contains(s.Fixes, best) {
				_, own[s] = partition(best.steps)
			}
			return serves(best, s)
		})
	}
	return chosen, own
}

// smallestSet chooses few fixes for the whole workload, and measures them together.
func (a *adviser) smallestSet(ctx context.Context) (*Set, error) {
	chosen, own := a.cover()
	if len(chosen) == 0 {
		return nil, nil
	}
	var shared []*step
	for _, fix := range chosen {
		steps, _ := partition(fix.steps)
		for _, next := range steps {
			covers := func(x, y *step) bool {
				return x.key() == y.key() || x.index != nil && y.index != nil && x.index.covers(y.index)
			}
			if !slices.ContainsFunc(shared, func(taken *step) bool { return covers(taken, next) }) {
				shared = append(slices.DeleteFunc(shared, func(taken *step) bool { return covers(next, taken) }), next)
			}
		}
	}
	set := &Set{SQL: statements(shared), IndexBytes: a.bench.bytes(shared)}
	for _, s := range a.subjects {
		member := Member{Effect: Effect{Name: s.Name}, SQL: statements(own[s])}
		for _, taken := range own[s] {
			member.Rewrite = cmp.Or(taken.rewrite, member.Rewrite)
		}
		if !a.bench.spent() {
			if after, err := a.effect(ctx, s, slices.Concat(shared, own[s])); fatal(ctx, err) != nil {
				return nil, err
			} else if err == nil {
				member.Speedup = speedup(s.Before, after)
			}
		}
		set.Queries = append(set.Queries, member)
	}
	return set, nil
}
