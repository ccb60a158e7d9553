package column

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Spec says what a column must hold.
type Spec struct {
	Table  *catalog.Table
	Column *catalog.Column // its Stats may be nil
	Rows   int64
	// Distinct overrides the statistics when it is positive.
	Distinct int64
	// Unique asks for no value twice, and of ranges that no two overlap.
	Unique bool
	// Apart asks that no two different ranges overlap.
	Apart bool
	// Dense asks for the numbers between those in use as spare values, so that the result of a sum is likely to be one.
	Dense bool
	// Checks are conditions over Variable that no value may make false.
	// Those of the column's domain, and NOT NULL, need not be listed.
	Checks []string
	// Predicates are conditions for which the domain needs values that pass and values that fail.
	Predicates []Predicate
	// Include holds values, in text form, that get at least one row if at all possible.
	Include []string
	// Borrow holds the domains of columns that this one is joined to. Their values stand in for invented ones.
	Borrow []*Domain
	// Partners are columns that this one is joined to by a condition other than equality.
	Partners []Partner
	Parts    []Part
	Seed     uint64
}

// Partner is another column's domain, with a condition over Variable and PartnerVariable.
type Partner struct {
	Domain *Domain
	SQL    string
	// Within is set if the condition looks for the other's value in a part of this one.
	Within bool
}

// PartnerVariable is how a Partner's condition names the other column.
const PartnerVariable = "pgrepro_partner"

// Predicate is a captured condition over Variable.
type Predicate struct {
	SQL string
	// Rows is the most rows that may have to pass, or 0 if that is unknown.
	Rows int64
	// Alone is set if all other rows must fail, since a count has no other condition to stop them.
	Alone bool
	// Distinct is the fewest distinct values that must pass, spare ones included.
	// Those added for it differ, if they can, in the digits of values that pass already.
	Distinct int64
}

const (
	// maxRows leaves room in a code for spare values.
	maxRows = 1 << 31
	// defaultDistinct is what the planner assumes of a column with no statistics.
	defaultDistinct = 200
)

// entry is a point with its part in the domain.
type entry struct {
	point
	rank   rank
	share  float64 // of the table's rows, for the rank fixed
	rows   int64
	common bool
	banned bool
	// included is set for the values of Spec.Include.
	included bool
}

// builder holds one column's way from statistics to a domain.
type builder struct {
	*Oracle
	Spec
	typ    *columnType
	family family
	// check is the conjunction of all checks, or empty.
	check      string
	conditions []condition

	nulls     int64
	nullsPass bool
	distinct  int64 // of values other than NULL
	unique    bool
	entries   map[key]*entry
	bounds    []point
	// guessed is set when the bounds are not a histogram's, so that values may lie beyond them.
	guessed bool
	// restShare is the share of the table's rows that the histogram covers.
	restShare float64
}

// Build makes a column's domain. It asks the server only about checks, predicates and unknown types.
func (o *Oracle) Build(ctx context.Context, spec Spec) (*Domain, error) {
	if spec.Column == nil {
		return nil, errors.New("no column to make values for")
	}
	b := &builder{Oracle: o, Spec: spec, typ: typeOf(o.snapshot, spec.Column), entries: map[key]*entry{}}
	d, err := b.build(ctx)
	if errors.Is(err, errNoValue) && len(spec.Checks) > 0 {
		o.warn(b.name(), "found no value that passes the column's checks, so its rows fail them", "column", b.name())
		spec.Checks = nil
		return o.Build(ctx, spec)
	}
	if err != nil {
		return nil, fmt.Errorf("making values for %s: %w", b.name(), err)
	}
	return d, nil
}

func (b *builder) name() string {
	if b.Table == nil {
		return b.Column.Name
	}
	return b.Table.Name.String() + "." + b.Column.Name
}

func (b *builder) build(ctx context.Context) (*Domain, error) {
	if b.Rows < 0 || b.Rows > maxRows {
		return nil, fmt.Errorf("the table has %d rows; the limit is %d", b.Rows, maxRows)
	}
	if err := b.readChecks(ctx); err != nil {
		return nil, err
	}
	b.count()
	if err := b.chooseFamily(ctx); err != nil {
		return nil, err
	}
	b.readStatistics()
	if err := b.keepParts(ctx); err != nil {
		return nil, err
	}
	if err := b.readPredicates(ctx); err != nil {
		return nil, err
	}
	if err := b.matchPartners(ctx); err != nil {
		return nil, err
	}
	b.borrowPoints()
	b.wishComposed()
	if err := b.checkEntries(ctx); err != nil {
		return nil, err
	}
	segments, err := b.layOut(ctx)
	if err == nil {
		segments, err = b.fillGaps(ctx, segments)
	}
	if err != nil {
		return nil, err
	}
	null := segment{Run: Run{Len: 1, Rows: b.nulls, Banned: !b.nullsPass}}
	return b.addWitnesses(ctx, newDomain(b.typ, b.family, append([]segment{null}, segments...)))
}

// count settles how many rows are NULL and how many distinct values the others have.
func (b *builder) count() {
	stats := b.Column.Stats
	if stats != nil && b.nullsPass && stats.NullShare > 0 {
		b.nulls = int64(math.Round(min(float64(stats.NullShare), 1) * float64(b.Rows)))
	}
	if len(b.Include) > 0 {
		b.nulls = min(b.nulls, max(0, b.Rows-int64(len(b.Include))))
	}
	filled := b.Rows - b.nulls
	estimate := math.Round(min(stats.DistinctIn(float64(b.Rows)), maxRows))
	// A share is a float32, so a column with no duplicates may come out a few rows short.
	allDiffer := stats != nil && stats.Distinct < 0 && stats.NullShare-stats.Distinct > 1-1e-6 &&
		len(stats.Slot(catalog.CommonValues).Values) == 0
	// ANALYZE does not count distinct ranges: it assumes that all differ.
	assumed := b.typ.kind == catalog.RangeType || b.typ.kind == catalog.MultirangeType
	switch {
	case b.Unique:
		b.distinct = filled
	case b.Distinct > 0:
		b.distinct = b.Distinct
	case allDiffer:
		b.distinct = filled
	case estimate >= 1:
		b.distinct = int64(estimate)
	default:
		b.distinct = defaultDistinct
	}
	b.distinct = min(b.distinct, filled)
	b.unique = b.Unique || allDiffer && !assumed && b.distinct == filled
}

func (b *builder) chooseFamily(ctx context.Context) error {
	histogram := b.Column.Stats.Slot(catalog.Histogram).Values
	samples := slices.Concat(histogram, b.Column.Stats.Slot(catalog.CommonValues).Values)
	b.family = familyOf(b.typ, evidence{b.snapshot, b.Table, b.Column, samples, b.distinct, b.Unique || b.Apart, b.Seed})
	if b.family != nil {
		return nil
	}
	var err error
	b.family, err = b.newForeign(ctx, samples)
	return err
}

// add enters a point, or raises the rank that it has.
func (b *builder) add(p point, r rank) *entry {
	e := b.entries[p.key]
	if e == nil {
		e = &entry{point: p}
		b.entries[p.key] = e
	}
	e.rank = max(e.rank, r)
	return e
}

func (b *builder) sortedEntries() []*entry {
	entries := make([]*entry, 0, len(b.entries))
	for _, e := range b.entries {
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(x, y *entry) int { return x.key.compare(y.key) })
	return entries
}

// roundingNoise is the share of rows that float32 frequencies may leave unexplained.
const roundingNoise = 1e-5

func (b *builder) readStatistics() {
	stats := b.Column.Stats
	b.restShare = 1
	if stats != nil && stats.NullShare > 0 && stats.NullShare < 1 {
		b.restShare -= float64(stats.NullShare)
	}
	common := stats.Slot(catalog.CommonValues)
	for i, text := range common.Values[:min(len(common.Values), len(common.Numbers))] {
		if p, ok := b.family.parse(text); ok && (b.unique || int64(i) >= b.distinct || !(common.Numbers[i] > 0)) {
			b.add(p, wished)
		} else if ok {
			e := b.add(p, fixed)
			e.common, e.share = true, e.share+float64(common.Numbers[i])
			b.restShare -= float64(common.Numbers[i])
		}
	}
	histogram := stats.Slot(catalog.Histogram).Values
	if f, ok := b.family.(*ranges); ok {
		histogram = f.histogram
		if empty, _ := f.parse(f.emptyText()); f.emptyShare > 0 && !b.Unique {
			b.add(empty, fixed).share = f.emptyShare * b.restShare
			b.restShare *= 1 - f.emptyShare
		}
	}
	bounds := parseAll(b.family, histogram)
	slices.SortStableFunc(bounds, comparePoints)
	if b.restShare < roundingNoise {
		b.restShare = 0
	}
	perBucket := b.restShare / float64(max(len(bounds)-1, 1))
	for i, bound := range bounds {
		if i == 0 || bound.key != bounds[i-1].key {
			b.bounds = append(b.bounds, bound)
			b.add(bound, spare)
		} else if !b.unique && perBucket > 0 {
			// A bound that repeats fills a bucket by itself.
			b.add(bound, fixed).share += perBucket
			b.restShare = max(0, b.restShare-perBucket)
		}
	}
	for _, p := range parseAll(b.family, b.Include) {
		b.add(p, required).included = true
	}
	if f, ok := b.family.(*textual); ok && len(bounds) > 0 && !b.unique && b.distinct <= maxRecombined {
		for _, p := range parseAll(f, f.recombine(slices.Concat(histogram, common.Values))) {
			b.add(p, likely)
		}
	}
	if f, ok := b.family.(*linear); ok {
		if labels, ok := f.axis.(*labelAxis); ok {
			for _, p := range parseAll(f, labels.labels) {
				b.add(p, spare)
			}
		}
	}
}
