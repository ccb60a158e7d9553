package redact

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/redact/internal/standin"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
)

// field is a column of one table.
type field struct {
	table  *catalog.Table
	column *catalog.Column
}

func (f field) String() string { return f.table.Name.String() + "." + f.column.Name }

// class is a set of columns whose values are compared with each other, so that they share pools.
type class struct {
	mergedInto *class
	collation  catalog.Name
	texts      map[string]*standin.Texts // by type of alphabet; "" for ordinary text
	numbers    map[scalar.Kind]*standin.Numbers
	fenced     map[fenceKey]bool
}

func (r *redactor) newClass() *class {
	c := &class{texts: map[string]*standin.Texts{}, numbers: map[scalar.Kind]*standin.Numbers{}, fenced: map[fenceKey]bool{}}
	r.classes = append(r.classes, c)
	return c
}

func (r *redactor) class(column *catalog.Column) *class {
	c := r.classOf[column]
	for c.mergedInto != nil {
		c = c.mergedInto
	}
	r.classOf[column] = c
	return c
}

func (r *redactor) join(a, b *catalog.Column) {
	if a == nil || b == nil {
		return
	}
	if kept, merged := r.class(a), r.class(b); kept != merged {
		merged.mergedInto, kept.collation = kept, cmp.Or(kept.collation, merged.collation)
	}
}

// line returns the kind that stands for all those which can be compared with one.
func line(kind scalar.Kind) scalar.Kind {
	switch {
	case kind.IsNumber():
		return scalar.Decimal
	case kind.IsMoment():
		return scalar.Timestamp
	case kind == scalar.TimeTZ:
		return scalar.Time
	}
	return kind
}

func (r *redactor) typeOf(column *catalog.Column) *valueType { return r.types.named(column.Type) }

// formClasses joins the columns that the catalog shows to belong together. Comparisons add more later.
func (r *redactor) formClasses() {
	r.free = r.newClass()
	byName := map[catalog.Name]*catalog.Table{}
	for _, table := range r.catalog.Tables {
		byName[table.Name] = table
		for _, column := range table.Columns {
			r.classOf[column] = r.newClass()
			r.classOf[column].collation = column.Collation
		}
	}
	for _, table := range r.catalog.Tables {
		for _, name := range table.Parents {
			for _, column := range table.Columns {
				if parent := byName[name]; parent != nil {
					r.join(parent.Column(column.Name), column)
				}
			}
		}
		for _, key := range table.Constraints {
			for i, name := range key.ReferencedColumns {
				if parent := byName[key.References]; parent != nil {
					r.join(parent.Column(name), table.Column(key.Columns[i]))
				}
			}
		}
	}
	r.joinOverlapping()
}

// joinOverlapping joins columns that mostly hold the same strings, for the joins that no captured plan shows.
func (r *redactor) joinOverlapping() {
	holders := map[string][]*catalog.Column{} // one column per class
	sizes, first := map[*catalog.Column]int{}, map[*class]*catalog.Column{}
	for _, table := range r.catalog.Tables {
		for _, column := range table.Columns {
			if family := r.typeOf(column).family; family != textFamily && family != hexFamily {
				continue
			}
			holder := cmp.Or(first[r.class(column)], column)
			first[r.class(column)] = holder
			for _, value := range wholeValues(column.Stats) {
				if value = strings.TrimRight(value, " "); !slices.Contains(holders[value], holder) {
					holders[value] = append(holders[value], holder)
					sizes[holder]++
				}
			}
		}
	}
	shared := map[[2]*catalog.Column]int{}
	for _, columns := range holders {
		for _, other := range columns[1:] {
			shared[[2]*catalog.Column{columns[0], other}]++
		}
	}
	for pair, count := range shared {
		if count > 1 && 2*count >= min(sizes[pair[0]], sizes[pair[1]]) {
			r.join(pair[0], pair[1])
		}
	}
}

// wholeValues returns the common values and histogram bounds.
func wholeValues(stats *catalog.Stats) []string {
	return slices.Concat(stats.Slot(catalog.CommonValues).Values, stats.Slot(catalog.Histogram).Values)
}
