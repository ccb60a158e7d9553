package redact

import (
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/redact/internal/standin"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
)

// source is one set of statistics: a column's, or an expression's.
type source struct {
	table *catalog.Table
	label string          // the column's name or the expression
	field *catalog.Column // nil for an expression
	class *class
	kept  bool

	stats *catalog.Stats
	slots [][]*value // per slot of stats
	// combined holds its values in extended statistics.
	combined []*value
}

type valueKey struct {
	class *class
	typ   *valueType
	text  string
	kept  bool
}

func (r *redactor) addStatistics() {
	for _, table := range r.catalog.Tables {
		for _, column := range table.Columns {
			for _, stats := range []*catalog.Stats{column.Stats, column.InheritedStats} {
				r.addSource(r.columnSource(table, column), stats)
			}
			if t := r.typeOf(column); t.family == unknownFamily || t.family == recordFamily || t.checks != nil {
				// A stand-in that is not a value of the type raises an error here.
				const valid = oracle.Variable + " IS NULL"
				r.addTest(field{table, column}, valid, func() string { return valid })
			}
		}
		for _, index := range table.Indexes {
			for _, key := range index.Keys {
				if key.Stats != nil {
					r.addSource(r.expressionSource(table, key.Expression), key.Stats)
				}
			}
		}
		for i := range table.Extended {
			r.addExtended(table, &table.Extended[i])
		}
	}
	if r.level == All {
		r.pinClock()
	}
}

func (r *redactor) columnSource(table *catalog.Table, column *catalog.Column) *source {
	return &source{table: table, label: column.Name, field: column, class: r.class(column), kept: r.kept[column]}
}

// expressionSource puts an expression of one column, such as lower(name), in that column's class.
// Arithmetic has a scale of its own.
func (r *redactor) expressionSource(table *catalog.Table, text string) *source {
	s := &source{table: table, label: text, class: r.newClass()}
	parsed, err := literals.ReadExpression(text, true)
	if err != nil || len(parsed.Atoms) == 0 || len(parsed.Atoms[0].Columns) != 1 {
		return s
	}
	if column := table.Column(parsed.Atoms[0].Columns[0].Name); column != nil {
		if s.kept = r.kept[column]; r.typeOf(column).family != scalarFamily {
			s.class = r.class(column)
		}
	}
	return s
}

// stays reports whether the level leaves all values of a type as they are.
func (r *redactor) stays(t *valueType) bool {
	if t.family == rangeFamily {
		t = t.inner
	}
	return t.family == labelFamily || t.family == scalarFamily && r.level == Text
}

// valueOf adds a value of the statistics. An element of an array is redacted whatever its type.
func (r *redactor) valueOf(s *source, t *valueType, text string, isElement bool) *value {
	if r.stays(t) && !isElement {
		return verbatim(text)
	}
	key := valueKey{s.class, t, text, s.kept}
	if r.values[key] == nil {
		r.values[key] = splitter{redactor: r, class: s.class, public: s.kept, observed: true}.split(t, text)
	}
	return r.values[key]
}

func (r *redactor) addSource(s *source, stats *catalog.Stats) {
	r.sources = append(r.sources, s)
	if s.stats = stats; stats == nil {
		return
	}
	// An extension's slot may hold real values among its numbers, as PostGIS's extents do.
	stats.Slots = slices.DeleteFunc(stats.Slots, func(slot catalog.Slot) bool {
		unknown := slot.Kind > catalog.RangeBoundsStats && !s.kept
		if unknown {
			r.summary.warn("statistics of an unknown kind on %s.%s are left out", s.table.Name, s.label)
		}
		return unknown
	})
	for _, slot := range stats.Slots {
		t, owner := r.types.named(slot.ValueType), s
		if slot.Kind == catalog.RangeLengths {
			owner = &source{class: r.newClass(), kept: s.kept}
		}
		values := make([]*value, len(slot.Values))
		for i, text := range slot.Values {
			values[i] = r.valueOf(owner, t, text, slot.Kind == catalog.CommonElements)
		}
		s.slots = append(s.slots, values)
		if slot.Kind == catalog.Histogram && t.family == scalarFamily {
			describeHistogram(s, values)
		}
		if s.field != nil && len(values) > 0 && len(values[0].leaves) > 0 && t.leaf().family == scalarFamily {
			splitter{redactor: r, class: s.class}.fence(t.leaf(), s.field.Modifier)
		}
	}
}

func describeHistogram(s *source, values []*value) {
	var bounds []*standin.Number
	for _, v := range values {
		for _, l := range v.leaves {
			if number, ok := l.Value.(*standin.Number); ok {
				bounds = append(bounds, number)
			}
		}
	}
	rows := max(s.table.Size.RelTuples, float64(s.table.LiveRows))
	standin.AddHistogram(bounds, s.stats.DistinctIn(rows)-float64(len(s.stats.Slot(catalog.CommonValues).Values)))
}

// pinClock keeps the past in the past and the future in the future.
func (r *redactor) pinClock() {
	now := r.types.builtIn("timestamptz")
	for _, c := range r.classes {
		if c.numbers[line(now.kind)] != nil {
			splitter{redactor: r, class: c, public: true}.split(now, r.catalog.TakenAt.UTC().Format("2006-01-02 15:04:05"))
		}
	}
}

// avoidDates keeps the queries' dates from turning up as stand-ins of other dates, where a reviewer would take them for leaks.
func (r *redactor) avoidDates(queries []*workload.Query) {
	places := map[string]bool{}
	note := func(text string) string {
		if place, ok := scalar.Date.Parse(text); ok {
			places[place.RatString()] = true
		}
		return ""
	}
	for _, q := range queries {
		_, _ = literals.Rewrite(q.SQL, func(token literals.Token) string { return note(token.Value()) }) // such a query is left out
		for _, param := range q.Params {
			note(param.Value)
		}
	}
	for _, c := range r.classes {
		if pool := c.numbers[line(scalar.Date)]; pool != nil {
			pool.Avoid(places)
		}
	}
}

// valuesByColumn returns each column's whole values, as against their elements.
func (r *redactor) valuesByColumn() map[*catalog.Column][]*value {
	held := map[*catalog.Column][]*value{}
	for _, s := range r.sources {
		held[s.field] = append(held[s.field], s.combined...)
		for i, values := range s.slots {
			if kind := s.stats.Slots[i].Kind; kind == catalog.CommonValues || kind == catalog.Histogram {
				held[s.field] = append(held[s.field], values...)
			}
		}
	}
	return held
}
