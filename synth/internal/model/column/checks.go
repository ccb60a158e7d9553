package column

import (
	"context"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/synth/internal/model/witness"
)

// readChecks joins the checks that the server can evaluate, and asks whether NULL passes them.
func (b *builder) readChecks(ctx context.Context) error {
	b.nullsPass = !b.typ.notNull
	var usable []string
	for _, check := range slices.Concat(b.Checks, b.typ.checks) {
		if b.typ.inDomain && strings.Contains(check, "satisfies_hash_partition") {
			// This function insists on the domain itself, where any other takes its base type.
			check = strings.ReplaceAll(check, Variable, Variable+"::"+b.Column.TypeSQL)
		}
		expression, err := witness.Parse(check, Variable, domainVariable)
		if err == nil {
			if _, err = b.resultType(ctx, b.typ, "("+check+") IS NOT FALSE"); err != nil && !b.refused(ctx, err) {
				return err
			}
		}
		if err != nil {
			b.warn(b.name(), "a check cannot be evaluated, so values may fail it", "column", b.name(), "error", err)
			continue
		}
		usable = append(usable, "("+check+") IS NOT FALSE")
		b.conditions = append(b.conditions, condition{Predicate: Predicate{SQL: check}, expression: expression, isCheck: true})
	}
	if b.check = strings.Join(usable, " AND "); b.check == "" || !b.nullsPass {
		return nil
	}
	passed, err := b.passing(ctx, b.check, 1, func(dst []byte, _ int) ([]byte, bool) { return dst, false })
	b.nullsPass = err == nil && passed[0]
	return err
}

// passing reports which of n values make a condition true. An empty condition always is.
func (b *builder) passing(ctx context.Context, condition string, n int, value source) ([]bool, error) {
	if condition == "" || n == 0 {
		return slices.Repeat([]bool{true}, n), nil
	}
	passed := make([]bool, n)
	err := b.ask(ctx, b.typ, condition, n, value, func(i int, result []byte) { passed[i] = string(result) == "t" })
	return passed, err
}

// allowed returns the points that pass the checks.
func (b *builder) allowed(ctx context.Context, points []point) ([]point, error) {
	passed, err := b.passing(ctx, b.check, len(points), textSource(textsOf(points)))
	var kept []point
	for i, p := range points {
		if passed[i] {
			kept = append(kept, p)
		}
	}
	return kept, err
}

func (b *builder) setBounds(points []point) {
	b.bounds, b.guessed = sortPoints(points), true
	for _, bound := range b.bounds {
		b.add(bound, spare)
	}
}

// checkEntries bans the entries that fail a check. It finds stand-ins for
// common values that do, and bounds if the statistics give none that pass.
func (b *builder) checkEntries(ctx context.Context) error {
	entries := b.sortedEntries()
	passed, err := b.passing(ctx, b.check, len(entries), func(dst []byte, i int) ([]byte, bool) {
		return append(dst, entries[i].text...), true
	})
	if err != nil {
		return err
	}
	var orphans []*entry
	var known []point // what the statistics, or else other tables, say of the column
	for i, e := range entries {
		if e.banned = !passed[i]; e.banned && e.rank == fixed {
			orphans = append(orphans, e)
		} else if !e.banned && (e.rank >= required || e.rank == wished && b.unique && b.Column.Stats != nil) {
			known = append(known, e.point)
		}
	}
	bounded := slices.ContainsFunc(b.bounds, func(p point) bool { return !b.entries[p.key].banned })
	if bounded && len(orphans) == 0 {
		return nil
	}
	var standIns []point
	// Rows that are neither common nor in a histogram have values too long to sample, or hidden.
	_, isText := b.family.(*textual)
	unsampled := b.Column.Stats == nil || isText && b.restShare > unsampledShare && b.distinct > 2*int64(len(known))
	if len(orphans) > 0 || len(known) == 0 || unsampled {
		if standIns, err = b.standIns(ctx, max(len(orphans), minStandIns)); err != nil {
			return err
		}
	}
	free := slices.DeleteFunc(slices.Clone(standIns), func(p point) bool { return b.entries[p.key] != nil && b.entries[p.key].rank == fixed })
	for i, orphan := range orphans[:min(len(orphans), len(free))] {
		e := b.add(free[i], fixed)
		e.share, e.common = orphan.share, orphan.common
	}
	if !bounded {
		for _, p := range standIns {
			b.add(p, wished)
		}
		if unsampled && len(standIns) > 1 {
			known = nil
		}
		if known = sortPoints(append(known, standIns...)); isText && len(standIns) > 2 {
			// Values that a pattern accepts may have many shapes, each of which is a template.
			b.setBounds(thin(known, maxStandInBounds))
		} else {
			b.setBounds(thin(known, 2))
		}
	}
	return nil
}

const (
	// minStandIns is how many values are proposed for each check when the statistics give none.
	minStandIns = 24
	// maxStandInBounds is the size of a default histogram.
	maxStandInBounds = 101
	// unsampledShare is more rows than a sample of the usual size can overlook.
	unsampledShare = 0.001
)

// standIns returns plausible values that pass the checks, in order.
func (b *builder) standIns(ctx context.Context, n int) ([]point, error) {
	texts := b.family.defaults(b.distinct)
	points := parseAll(b.family, texts)
	if b.check == "" {
		return sortPoints(points), nil
	}
	usual, err := b.allowed(ctx, points)
	if err != nil || len(usual) == len(points) && len(usual) > 0 {
		return sortPoints(usual), err
	}
	points = usual
	samples := append(textsOf(thin(b.bounds, n)), texts...)
	var edges []point
	for _, c := range b.conditions {
		if !c.isCheck {
			continue
		}
		constants, err := b.constants(ctx, b.typ, b.family, c.expression)
		if err != nil {
			return nil, err
		}
		if edges = append(edges, constants...); c.expression.OnlyCompares() {
			continue
		}
		proposed, err := b.propose(ctx, c.expression, samples, shortage{pass: n})
		if err != nil {
			return nil, err
		}
		// Each check starts from what the earlier ones proposed, so that some values pass them all.
		samples = append(textsOf(thin(proposed, n)), texts...)
		points = append(points, proposed...)
	}
	points = slices.Concat(points, edges, b.neighbours(edges))
	if points, err = b.allowed(ctx, sortPoints(points)); err != nil || len(points) > 0 {
		return points, err
	}
	// A check such as a hash partition's names no value, and passes some of any.
	for _, s := range b.spacesAround(sortPoints(append(edges, parseAll(b.family, texts)...)), 4096) {
		points = append(points, parseAll(b.family, s.texts())...)
	}
	points, err = b.allowed(ctx, sortPoints(points))
	return thin(points, 2), err
}

// maxOversampling bounds the values tried for each one wanted, and minTries is how many may always be tried.
const (
	maxOversampling = 4096
	minTries        = 1 << 20
)

// checkSpaces cuts the buckets' spaces down to values that pass the checks, about need of each if it can.
func (b *builder) checkSpaces(ctx context.Context, buckets []bucket, need int64) error {
	if b.check == "" {
		return nil
	}
	// The margin lets a bucket take over from those with too little room.
	goal := need + need/4 + 8
	whole, tries := make([]space, len(buckets)), make([]int64, len(buckets))
	for i, k := range buckets {
		whole[i], tries[i] = k.space, goal+k.taken+k.required
	}
	for round := 0; round < 4 && slices.Max(tries) > 0; round++ {
		picked := make([]space, len(buckets))
		for i := range picked {
			picked[i] = whole[i].pick(tries[i], b.Seed)
		}
		kept, err := b.sift(ctx, picked)
		if err != nil {
			return err
		}
		for i := range buckets {
			if tries[i] == 0 {
				continue
			}
			if round == 0 || kept[i].size > buckets[i].size {
				buckets[i].space = kept[i]
			}
			tried, found := picked[i].size, kept[i].size
			if tries[i] = 0; found < need && tried < whole[i].size && (found > 0 || round == 0) {
				tries[i] = oversample(tried, found, goal, int64(len(buckets)))
			}
		}
	}
	return nil
}

// oversample returns how many values to try next in one of several spaces, after found of tried passed.
func oversample(tried, found, goal, spaces int64) int64 {
	if found == 0 {
		return max(tried+1, minTries/16/spaces) | 1
	}
	return int64(min(1.1*float64(goal)*float64(tried)/float64(found), float64(goal*maxOversampling), maxRows/float64(spaces))) | 1
}

// sift returns the values of each space that pass the checks.
func (b *builder) sift(ctx context.Context, spaces []space) ([]space, error) {
	segments := []segment{{Run: Run{Len: 1}}}
	for _, s := range spaces {
		if s.size > 0 {
			segments = append(segments, segment{Run: Run{Len: uint32(s.size)}, values: s.values})
		}
	}
	if len(segments) == 1 {
		return spaces, nil
	}
	d := newDomain(b.typ, b.family, segments)
	results, err := b.eval(ctx, d, b.check)
	if err != nil {
		return nil, err
	}
	results = results[1:]
	sifted := slices.Clone(spaces)
	for i, s := range spaces {
		own := results[:s.size]
		if results = results[s.size:]; !slices.ContainsFunc(own, func(r float64) bool { return r != 1 }) {
			continue
		}
		var kept []uint32
		for at, result := range own {
			if result == 1 {
				kept = append(kept, uint32(at))
			}
		}
		sifted[i] = space{&subset{s.values, kept}, int64(len(kept))}
	}
	return sifted, nil
}

// extend returns at least n values beyond an edge that pass the checks, or as many as it finds.
func (b *builder) extend(ctx context.Context, edge point, n int64, above bool) (space, error) {
	s := b.family.beyond(edge, n, above)
	for round, tries := 0, n; b.check != ""; round++ {
		sifted, err := b.sift(ctx, []space{s})
		if err != nil {
			return space{}, err
		}
		if found := sifted[0].size; found >= n || s.size < tries || round == 3 || found == 0 && round > 0 {
			return sifted[0].nearest(n, above), nil
		}
		tries = oversample(tries, sifted[0].size, n+8, 64)
		s = b.family.beyond(edge, tries, above)
	}
	return s, nil
}

// nearest returns the first n values of a space that lies above an edge, or else the last.
func (s space) nearest(n int64, above bool) space {
	if s.size <= n {
		return s
	}
	if above {
		return space{s.values, n}
	}
	return space{&strided{inner: s.values, offset: uint64(s.size - n), whole: 1}, n}
}
