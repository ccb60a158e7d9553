package column

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/witness"
)

// condition is a parsed check or predicate.
type condition struct {
	Predicate
	expression *witness.Expression
	isCheck    bool
	constants  []point
}

const (
	// minWitnesses is how many values should pass a predicate, and fail it, whatever its rows.
	minWitnesses = 2
	// maxWitnesses bounds the spare values made for one predicate, since each is spelled out.
	maxWitnesses = 200_000
	// maxNeighboured is the longest list of constants in which each gets its own neighbours.
	maxNeighboured = 20_000
)

// readPredicates enters the constants that the predicates compare with, and their neighbours.
func (b *builder) readPredicates(ctx context.Context) error {
	for _, p := range b.Predicates {
		if at := slices.IndexFunc(b.conditions, func(c condition) bool { return !c.isCheck && c.SQL == p.SQL }); at >= 0 {
			b.conditions[at].Rows = max(b.conditions[at].Rows, p.Rows)
			b.conditions[at].Alone = b.conditions[at].Alone || p.Alone
			b.conditions[at].Distinct = max(b.conditions[at].Distinct, p.Distinct)
			continue
		}
		// A predicate that cannot be read is reported by Eval, to the caller who knows its query.
		expression, err := witness.Parse(p.SQL, Variable)
		if err != nil {
			continue
		}
		constants, err := b.constants(ctx, b.typ, b.family, expression)
		if err != nil {
			return err
		}
		b.conditions = append(b.conditions, condition{Predicate: p, expression: expression, constants: constants})
		r := wished
		if _, isRange := b.family.(*ranges); isRange && b.Apart {
			continue // they would overlap the others
		} else if isRange && b.Unique {
			r = spare
		}
		for _, constant := range constants {
			b.add(constant, r)
		}
		for _, neighbour := range b.neighbours(thin(constants, maxNeighboured)) {
			b.add(neighbour, spare)
		}
	}
	return nil
}

// neighbours returns a value just below and just above each point.
func (b *builder) neighbours(points []point) []point {
	var texts []string
	for _, p := range points {
		for _, above := range [...]bool{false, true} {
			if f, ok := b.family.(*linear); ok {
				texts = append(texts, f.next(p.key, 1, f.grid, above).texts()...)
			} else {
				texts = append(texts, b.family.beyond(p, 1, above).texts()...)
			}
		}
	}
	return parseAll(b.family, texts)
}

// spacesAround returns up to n values below, above and between each two of the sorted points.
func (b *builder) spacesAround(points []point, n int64) []space {
	if len(points) == 0 {
		return nil
	}
	spaces := []space{b.family.beyond(points[0], n, false), b.family.beyond(points[len(points)-1], n, true)}
	if len(points) > 1 {
		for _, s := range b.family.between(points, demand{need: n, least: n, effort: 1, anyWidth: true}) {
			spaces = append(spaces, s.pick(n, b.Seed))
		}
	}
	return spaces
}

// propose returns values of the column's type that are made to pass an expression or to fail it.
func (b *builder) propose(ctx context.Context, expression *witness.Expression, samples []string, wanted shortage) ([]point, error) {
	var failure error
	texts := expression.Propose(witness.Column{
		Type: b.typ.name.Name, Samples: samples, MaxLength: b.typ.maxLength(), Snapshot: b.snapshot, Seed: b.Seed,
		Compute: b.computer(ctx, &failure),
	}, wanted.pass, wanted.fail)
	if failure != nil {
		return nil, failure
	}
	texts, err := b.canonical(ctx, b.typ, roundForIntegers(b.family, texts))
	return sortPoints(parseAll(b.family, texts)), err
}

// addWitnesses adds spare values wherever too few pass a predicate, or too few fail it.
func (b *builder) addWitnesses(ctx context.Context, d *Domain) (*Domain, error) {
	var earlier []string
	for _, c := range b.conditions {
		if c.isCheck || b.Apart {
			continue
		}
		results, err := b.eval(ctx, d, c.SQL)
		if b.refused(ctx, err) {
			continue
		} else if err != nil {
			return nil, err
		}
		if d, results, err = b.addVariants(ctx, d, c, results); err != nil {
			return nil, err
		}
		lacking := b.lacking(d, c, results)
		// Values that pass two predicates are needed as much as those that pass one.
		joint := len(earlier) > 0 && !c.expression.OnlyCompares()
		if lacking.pass <= 0 && lacking.fail <= 0 && !joint {
			if !c.expression.OnlyCompares() {
				earlier = append(earlier, d.passingSamples(results)...)
			}
			continue
		}
		found, passing, err := b.findWitnesses(ctx, d, c, lacking, d.samples(2*max(lacking.pass, lacking.fail)))
		if err != nil {
			return nil, err
		}
		if joint {
			n := min(max(lacking.pass, 0)/4+len(earlier), maxWitnesses)
			both, passingBoth, err := b.findWitnesses(ctx, d, c, shortage{pass: n}, earlier)
			if err != nil {
				return nil, err
			}
			found, passing = append(found, both...), append(passing, passingBoth...)
		}
		if !c.expression.OnlyCompares() {
			earlier = thin(append(earlier, textsOf(thin(passing, jointSamples))...), 8*jointSamples)
		}
		d = d.withSpares(sortPoints(found))
	}
	return d, nil
}

// addVariants works toward Predicate.Distinct by renumbering values that pass. It returns the new domain and results.
func (b *builder) addVariants(ctx context.Context, d *Domain, c condition, results []float64) (*Domain, []float64, error) {
	f, isText := b.family.(*textual)
	lacking := min(c.Distinct, maxWitnesses)
	for _, result := range results[1:] {
		if result == 1 {
			lacking--
		}
	}
	templates := d.passingSamples(results)
	if !isText || lacking <= 0 || len(templates) == 0 {
		return d, results, nil
	}
	var texts []string
	for i, template := range thin(templates, 4) {
		texts = append(texts, f.renumbered(template, 2*c.Distinct).pick(min(c.Distinct, maxWitnesses), b.Seed+uint64(i)).texts()...)
	}
	found, _, err := b.sortOut(ctx, d, c, parseAll(f, texts), shortage{pass: int(lacking)})
	if err != nil || len(found) == 0 {
		return d, results, err
	}
	d = d.withSpares(found)
	results, err = b.eval(ctx, d, c.SQL)
	return d, results, err
}

// jointSamples is how many of a predicate's witnesses the later predicates start from.
const jointSamples = 16

// shortage is the number of values still needed on each side of a predicate.
type shortage struct{ pass, fail int }

func (b *builder) lacking(d *Domain, c condition, results []float64) shortage {
	perRow := float64(b.distinct) / float64(max(b.Rows-b.nulls, 1))
	need := func(rows int64) int {
		return int(max(minWitnesses, math.Ceil(perRow*float64(min(rows, b.Rows-b.nulls)))))
	}
	s := shortage{need(cmp.Or(c.Rows, b.Rows/1000)), need(b.Rows / 1000)}
	if c.Alone && c.Rows > 0 {
		s.fail = need(b.Rows - b.nulls - c.Rows)
	}
	wanted := s
	for _, run := range d.segments[1:] {
		for _, result := range results[run.First : run.First+run.Len] {
			if !run.Banned && result == 1 {
				s.pass--
			} else if !run.Banned {
				s.fail--
			}
		}
	}
	lackingDistinct := int(min(c.Distinct, maxRows)) - (wanted.pass - s.pass)
	// Unless values must be unique, nearly enough will do: a few get a row more.
	if !b.Unique && s.pass < wanted.pass/4 {
		s.pass = 0
	}
	if !b.Unique && s.fail < wanted.fail/4 {
		s.fail = 0
	}
	return shortage{min(max(s.pass, lackingDistinct), maxWitnesses), min(s.fail, maxWitnesses)}
}

// findWitnesses returns new values that pass the checks and make up the shortage, and those of them that pass c.
func (b *builder) findWitnesses(ctx context.Context, d *Domain, c condition, lacking shortage, samples []string) (found, passing []point, err error) {
	n := max(lacking.pass, lacking.fail)
	if n <= 0 {
		return nil, nil, nil
	}
	n = withMargin(n)
	if len(samples) == 0 {
		samples = b.family.defaults(b.distinct)
	}
	var candidates []point
	if !c.expression.OnlyCompares() || !d.orderedLikeServer(c.expression.Casts()) {
		if candidates, err = b.propose(ctx, c.expression, samples, shortage{withMargin(lacking.pass), withMargin(lacking.fail)}); err != nil {
			return nil, nil, err
		}
	}
	if _, unknown := b.family.(*foreign); unknown {
		spliced, err := b.canonical(ctx, b.typ, splices(c.SQL, samples, n))
		if err != nil {
			return nil, nil, err
		}
		candidates = append(candidates, parseAll(b.family, spliced)...)
	}
	spaces, err := b.promisingSpaces(ctx, d, c, candidates, lacking, int64(n))
	if err != nil {
		return nil, nil, err
	}
	for _, s := range spaces {
		candidates = append(candidates, parseAll(b.family, s.texts())...)
	}
	return b.sortOut(ctx, d, c, candidates, lacking)
}

// sortOut returns as many new, allowed candidates as each side of c lacks, and those of them that pass.
func (b *builder) sortOut(ctx context.Context, d *Domain, c condition, candidates []point, lacking shortage) (found, passing []point, err error) {
	candidates = slices.DeleteFunc(sortPoints(candidates), func(p point) bool { _, known := d.search(p.key); return known })
	if candidates, err = b.allowed(ctx, candidates); err != nil {
		return nil, nil, err
	}
	passed, err := b.passing(ctx, c.SQL, len(candidates), textSource(textsOf(candidates)))
	var failing []point
	for i, p := range candidates {
		if passed[i] {
			passing = append(passing, p)
		} else {
			failing = append(failing, p)
		}
	}
	passing = thin(passing, lacking.pass)
	return slices.Concat(passing, thin(failing, lacking.fail)), passing, err
}

// withMargin allows for proposals that turn out wrong.
func withMargin(n int) int {
	if n <= 0 {
		return 0
	}
	return n + n/2 + 16
}

// maxLandmarks bounds the values between which more are sought.
const maxLandmarks = 64

// promisingSpaces returns values around a predicate's constants, where a probe falls on a side that lacks them.
func (b *builder) promisingSpaces(ctx context.Context, d *Domain, c condition, proposed []point, lacking shortage, n int64) ([]space, error) {
	landmarks := slices.Clone(c.constants)
	if _, onAxis := b.family.(*linear); onAxis {
		landmarks = append(landmarks, proposed...)
	}
	if len(landmarks) == 0 {
		return nil, nil
	}
	// Other predicates' constants cut the line too: a range often arrives as two comparisons.
	for _, other := range b.conditions {
		landmarks = append(landmarks, thin(other.constants, 2)...)
	}
	landmarks = append(landmarks, parseAll(b.family, d.withRows().ends())...)
	spaces := b.spacesAround(thin(sortPoints(landmarks), maxLandmarks), n)
	spaces = slices.DeleteFunc(spaces, func(s space) bool { return s.size == 0 })
	passed, err := b.passing(ctx, c.SQL, len(spaces), func(dst []byte, i int) ([]byte, bool) {
		return spaces[i].values.appendText(dst, min(spaces[i].size/2, 1)), true
	})
	var promising []space
	for i, s := range spaces {
		if passed[i] && lacking.pass > 0 || !passed[i] && lacking.fail > 0 {
			promising = append(promising, s)
		}
	}
	for i, s := range promising {
		promising[i] = s.pick(max(2*n/int64(len(promising)), 4), b.Seed)
	}
	return promising, err
}

// samples returns n or more values spread evenly over the column's distinct values, in order.
func (d *Domain) samples(n int) []string {
	return d.withRows().pick(int64(max(n, 200)), 0).texts()
}

func (d *Domain) passingSamples(results []float64) (texts []string) {
	var codes []uint32
	for code, result := range results[1:] {
		if result == 1 {
			codes = append(codes, uint32(code+1))
		}
	}
	for _, code := range thin(codes, jointSamples) {
		texts = append(texts, string(d.AppendText(nil, code)))
	}
	return texts
}

// withSpares returns the domain with more values, which have no rows.
func (d *Domain) withSpares(points []point) *Domain {
	if len(points) == 0 {
		return d
	}
	entries := make([]*entry, len(points))
	for i, p := range points {
		entries[i] = &entry{point: p}
	}
	segments := insert(slices.Clone(d.segments[1:]), entries, func(key) int { return 0 })
	grown := newDomain(d.typ, d.family, append([]segment{d.segments[0]}, segments...))
	grown.grownFrom = d
	return grown
}
