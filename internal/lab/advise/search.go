package advise

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

const (
	// leastGain is the speed-up that a fix must bring along with less work, stepGain that of each of its
	// steps, and clearGain what either must bring without.
	leastGain, stepGain, clearGain = 1.25, 1.08, 2
	// fastEnough is the milliseconds below which two times count as equal.
	fastEnough = 1
	maxSteps   = 5
	maxFixes   = 3
)

// attempt is a query under some steps.
type attempt struct {
	steps []*step
	*trial.Measurement
}

func (t attempt) diagnostic() bool {
	return slices.ContainsFunc(t.steps, func(s *step) bool { return s.diagnostic })
}

// price ranks attempts: by time, with a surcharge for each thing that must be kept up.
func (t attempt) price() float64 {
	price := max(t.MS, fastEnough)
	for _, s := range t.steps {
		switch price *= 1.07; {
		case s.index != nil:
			price *= 1 + 0.01*float64(len(s.index.keys)+len(s.index.include)+len(s.index.where))
		case s.create != "":
			price *= 1.1
		case s.table == nil || s.note != "":
			price *= 1.1
		}
	}
	return price
}

func better(a, b attempt) int {
	if a.diagnostic() != b.diagnostic() {
		return map[bool]int{true: 1, false: -1}[a.diagnostic()]
	}
	return cmp.Compare(a.price(), b.price())
}

func gains(before, after *trial.Measurement, least float64) bool {
	speedup := max(before.MS, fastEnough) / max(after.MS, fastEnough)
	return speedup >= clearGain || speedup >= least && (before.TimedOut || after.Work() < 0.95*before.Work() || after.Plan.JIT.Functions < before.Plan.JIT.Functions)
}

// search adds one step at a time: to the query, to each rewrite of it, and then to the best so far.
func (a *adviser) search(ctx context.Context, s *subject) error {
	found, err := a.rewritten(ctx, s)
	if err != nil {
		return err
	}
	open := append([]attempt{{Measurement: s.Before}}, found...)
	extended := map[*trial.Measurement]bool{}
	for len(open) > 0 && !a.bench.spent() {
		from := open[0]
		open, extended[from.Measurement] = open[1:], true
		further, err := a.extend(ctx, s, from)
		if err != nil {
			return err
		}
		found = append(found, further...)
		slices.SortStableFunc(found, better)
		// While the best gains little, the next best may lead further.
		for rank, t := range found {
			if len(open) > 0 || t.diagnostic() || rank > 0 && (rank == maxFixes || found[0].MS < s.Before.MS/3) {
				break
			} else if !extended[t.Measurement] && len(t.steps) < maxSteps && t.MS > max(2*fastEnough, s.Before.MS/30) {
				open = append(open, t)
			}
		}
	}
	// A first measurement that was slow by chance would flatter every candidate.
	if !s.Before.TimedOut && s.Before.MS < longRun && len(found) > 0 {
		if again, err := a.bench.run(ctx, s.captured, nil, time.Duration(2*s.Before.MS+50)*time.Millisecond); fatal(ctx, err) != nil {
			return err
		} else if err == nil && again.MS < s.Before.MS {
			s.Before = again
		}
	}
	found = slices.DeleteFunc(found, func(t attempt) bool { return !gains(s.Before, t.Measurement, leastGain) })
	if a.bench.spent() {
		s.note("The budget ended before every candidate was tried.")
	}
	slices.SortStableFunc(found, better)
	a.offer(s, found)
	var kept []*step
	for _, other := range a.subjects {
		for _, fix := range other.Fixes {
			kept = append(kept, fix.steps...)
		}
	}
	return a.bench.keepOnly(ctx, kept)
}

// rewritten measures the rewrites that return the same rows.
func (a *adviser) rewritten(ctx context.Context, s *subject) (attempts []attempt, err error) {
	var want string
	for _, sql := range rewrites(s.captured.SQL, a.bench.replica.Record.Catalog) {
		t := attempt{steps: []*step{{rewrite: sql}}}
		s.Tried++
		var got string
		if t.Measurement, err = a.bench.run(ctx, s.captured, t.steps, a.bench.limit(3*s.Before.MS+100)); err == nil && s.Before.TimedOut {
			t.steps[0].note = "The rewrite's rows were not compared, since the query does not finish."
		} else if err == nil {
			if got, err = a.bench.digest(ctx, s.captured, t.steps); err == nil && want == "" {
				want, err = a.bench.digest(ctx, s.captured, nil)
			}
		}
		if fatal(ctx, err) != nil {
			return nil, err
		} else if err == nil && got == want {
			attempts = append(attempts, t)
		}
	}
	return attempts, nil
}

// extend returns the attempts with one more step, or with all the indexes that the planner picks, that beat this one.
func (a *adviser) extend(ctx context.Context, s *subject, from attempt) (further []attempt, err error) {
	steps := slices.DeleteFunc(a.candidates(s, from), func(next *step) bool {
		return slices.ContainsFunc(from.steps, func(taken *step) bool {
			return taken.key() == next.key() || next.setting != "" && taken.setting == next.setting
		})
	})
	if steps, err = a.bench.build(ctx, steps, time.Now().Add(time.Until(a.bench.deadline)/2)); err != nil {
		return nil, err
	}
	indexes := slices.DeleteFunc(slices.Clone(steps), func(next *step) bool { return next.index == nil })
	options := [][]*step{indexes}
	for _, next := range steps {
		// A better estimate, or another cost, may be what makes the planner take the indexes.
		if options = append(options, []*step{next}); len(indexes) > 0 && next.index == nil && !next.diagnostic && !next.vacuum {
			options = append(options, append(slices.Clone(indexes), next))
		}
	}
	seen := []*plan.Plan{from.Plan}
	for _, more := range options {
		if len(more) == 0 || a.bench.spent() {
			continue
		}
		s.Tried++
		t := attempt{steps: slices.Concat(from.steps, more)}
		planned, err := a.bench.plan(ctx, s.captured, t.steps)
		if err == nil {
			t.steps = slices.DeleteFunc(t.steps, func(taken *step) bool { return taken.index != nil && !taken.unseen && !a.bench.uses(planned, taken) })
			same := func(p *plan.Plan) bool {
				return trial.SamePlan(&trial.Measurement{Plan: p}, &trial.Measurement{Plan: planned})
			}
			if len(t.steps) > maxSteps || !more[len(more)-1].unseen && slices.ContainsFunc(seen, same) {
				continue
			}
			if more[len(more)-1].index != nil {
				seen = append(seen, planned)
			}
			t.Measurement, err = a.bench.run(ctx, s.captured, t.steps, a.bench.limit(1.1*from.MS+50))
		}
		if fatal(ctx, err) != nil {
			return nil, err
		} else if err != nil {
			continue
		}
		a.Log.Debug("tried", "query", s.Name, "ms", t.MS, "before", s.Before.MS, "sql", strings.Join(statements(t.steps), "; "))
		// Less work in no more time is worth going on from, since a single time is noisy.
		if len(t.steps) > 0 && (gains(from.Measurement, t.Measurement, stepGain) || t.Work() < 0.8*from.Work() && t.MS < from.MS) {
			further = append(further, t)
		}
	}
	return further, nil
}

// statements lists what production would run, each once. ANALYZE goes after all that needs it.
func statements(steps []*step) []string {
	all := []string{}
	for _, s := range steps {
		for _, sql := range s.sql {
			if strings.HasPrefix(sql, "ANALYZE") {
				all = slices.DeleteFunc(all, func(other string) bool { return other == sql })
			}
			if !slices.Contains(all, sql) {
				all = append(all, sql)
			}
		}
	}
	return all
}

// offer keeps the best attempts, and a diagnosis if it beats them.
func (a *adviser) offer(s *subject, found []attempt) {
	var offered []attempt
	for _, t := range found {
		repeats := slices.ContainsFunc(offered, func(other attempt) bool {
			return other.diagnostic() || t.diagnostic() && other.MS < leastGain*t.MS || slices.Equal(sortedKeys(other.steps), sortedKeys(t.steps))
		})
		if repeats || len(offered) >= maxFixes && !t.diagnostic() {
			continue
		}
		offered = append(offered, t)
		fix := &Fix{SQL: statements(t.steps), Speedup: speedup(s.Before, t.Measurement), After: t.Measurement, Diagnostic: t.diagnostic(),
			IndexBytes: a.bench.bytes(t.steps), steps: t.steps, times: map[*subject]float64{s: t.MS}}
		for _, taken := range t.steps {
			if fix.Rewrite = cmp.Or(taken.rewrite, fix.Rewrite); taken.note != "" && !slices.Contains(fix.Notes, taken.note) {
				fix.Notes = append(fix.Notes, taken.note)
			}
		}
		a.weighTrust(s, fix)
		s.Fixes = append(s.Fixes, fix)
	}
}

func sortedKeys(steps []*step) (keys []string) {
	for _, s := range steps {
		keys = append(keys, s.key())
	}
	slices.Sort(keys)
	return keys
}

func speedup(before, after *trial.Measurement) float64 {
	const leastMS = 0.01
	return max(before.MS, leastMS) / max(after.MS, leastMS)
}
