package column

import (
	"fmt"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// columnType is a column's type with its domains taken off.
type columnType struct {
	name      catalog.Name
	kind      catalog.TypeKind
	modifier  int32
	sql       string // for a cast
	collation catalog.Name
	labels    []string
	inner     *columnType // an array's element, a range's subtype or a multirange's range
	checks    []string    // the domains' conditions, over VALUE
	notNull   bool
	inDomain  bool
}

// maxTypeDepth stops a cycle of types in a damaged snapshot.
const maxTypeDepth = 32

func resolveType(snapshot *catalog.Snapshot, name catalog.Name, modifier int32, depth int) *columnType {
	t := &columnType{name: name, kind: catalog.BaseType, modifier: modifier}
	if described := snapshot.Type(name); described != nil && depth < maxTypeDepth {
		if described.Kind == catalog.DomainType {
			if described.Modifier > 0 || modifier < 0 {
				modifier = described.Modifier
			}
			t = resolveType(snapshot, described.Inner, modifier, depth+1)
			t.checks, t.notNull, t.inDomain = append(t.checks, described.Checks...), t.notNull || described.NotNull, true
			return t
		}
		t.kind, t.labels = described.Kind, described.Labels
		if described.Inner.Name != "" {
			t.inner = resolveType(snapshot, described.Inner, modifier, depth+1)
		}
	}
	t.sql = name.SQL()
	switch builtin := t.builtin(); {
	case (builtin == "varchar" || builtin == "bpchar") && modifier > 4:
		t.sql += fmt.Sprintf("(%d)", modifier-4)
	case builtin == "numeric" && modifier >= 4:
		precision, scale := numericModifier(modifier)
		t.sql += fmt.Sprintf("(%d,%d)", precision, scale)
	case modifier >= 0 && slices.Contains([]string{"timestamp", "timestamptz", "time", "timetz"}, builtin):
		t.sql += fmt.Sprintf("(%d)", modifier)
	}
	return t
}

// numericModifier unpacks a numeric's typmod, in which the scale is an 11-bit signed number.
func numericModifier(modifier int32) (precision, scale int) {
	return int(modifier-4) >> 16, (int(modifier-4)&0x7ff ^ 1024) - 1024
}

func typeOf(snapshot *catalog.Snapshot, column *catalog.Column) *columnType {
	t := resolveType(snapshot, column.Type, column.Modifier, 0)
	t.collation, t.notNull = column.Collation, t.notNull || column.NotNull
	if !t.inDomain && column.TypeSQL != "" {
		t.sql = column.TypeSQL
	}
	return t
}

// builtin returns the name of a type of PostgreSQL's own, or of citext, which may be in any schema.
func (t *columnType) builtin() string {
	if t.kind == catalog.BaseType && (t.name.Schema == "pg_catalog" || t.name.Name == "citext") {
		return t.name.Name
	}
	return ""
}

var timeForms = map[string]timeForm{
	"date": dateForm, "timestamp": timestampForm, "timestamptz": timestampZoneForm,
	"time": timeOfDayForm, "timetz": timeOfDayZoneForm, "interval": intervalForm,
}

// evidence is what a family is fitted to.
type evidence struct {
	snapshot *catalog.Snapshot
	table    *catalog.Table
	column   *catalog.Column
	samples  []string
	distinct int64
	unique   bool
	seed     uint64
}

// stats is safe on the evidence for an array's elements, which has no column.
func (e evidence) stats() *catalog.Stats {
	if e.column == nil {
		return nil
	}
	return e.column.Stats
}

// axisOf returns nil for a type that has no axis.
func axisOf(t *columnType, e evidence) axis {
	if form, ok := timeForms[t.builtin()]; ok {
		return newTimeAxis(form, t.modifier, e.snapshot.TakenAt, e.samples)
	}
	switch t.builtin() {
	case "int2":
		return newIntegerAxis(int16Form, math.MinInt16, math.MaxInt16)
	case "int4":
		return newIntegerAxis(int32Form, math.MinInt32, math.MaxInt32)
	case "oid":
		return newIntegerAxis(int32Form, 0, math.MaxUint32)
	case "int8":
		return newIntegerAxis(int64Form, math.MinInt64, math.MaxInt64)
	case "numeric":
		return newFractionAxis(numericForm, t.modifier, e.samples, e.distinct)
	case "float4":
		return newFractionAxis(float32Form, -1, e.samples, e.distinct)
	case "float8":
		return newFractionAxis(float64Form, -1, e.samples, e.distinct)
	case "bool":
		return newLabelAxis([]string{"f", "t"}, true)
	case "uuid":
		return newUUIDAxis(e.samples, e.seed)
	case "tsvector":
		return newVectorAxis(e)
	case "inet", "cidr":
		return newInetAxis(t.builtin() == "cidr", e.samples)
	}
	if len(t.labels) > 0 {
		return newLabelAxis(t.labels, false)
	}
	return nil
}

// maxLength returns the most characters that a string type holds.
func (t *columnType) maxLength() int {
	switch builtin := t.builtin(); {
	case builtin == "name":
		return 63
	case (builtin == "varchar" || builtin == "bpchar") && t.modifier > 4:
		return int(t.modifier - 4)
	}
	return unlimited
}

// syntaxOf returns nil for a type that is not varied as text.
func syntaxOf(t *columnType, e evidence) syntax {
	order := collationOf(e.snapshot, t.collation)
	switch builtin := t.builtin(); builtin {
	case "text", "varchar", "bpchar", "name", "citext":
		order.foldCase = order.foldCase || builtin == "citext"
		order.linguistic = order.linguistic && builtin != "name"
		return newStringSyntax(order, t.maxLength(), builtin == "bpchar", e.samples)
	case "bytea":
		return byteaSyntax{}
	case "json", "jsonb":
		return &jsonSyntax{order, builtin == "jsonb"}
	}
	return nil
}

// familyOf returns nil for a type of which no values can be invented.
func familyOf(t *columnType, e evidence) family {
	switch {
	case t.inner != nil && t.kind == catalog.ArrayType:
		return newArrays(t, e)
	case t.inner != nil:
		return newRanges(t, e)
	}
	a := axisOf(t, e)
	// Beyond 10^22 a power of ten is not exact, and dividing by it would not give the float that the text names.
	if d, ok := a.(*decimalAxis); ok && d.form != numericForm && (d.coarse || d.power > 1e22) {
		return newFloats(d)
	}
	if a != nil {
		return newLinear(a, e.samples, e.distinct)
	}
	if s := syntaxOf(t, e); s != nil {
		f := &textual{syntax: s}
		if fixedWidth := t.builtin() == "name" || t.builtin() == "bpchar"; !fixedWidth && e.column != nil {
			f.widths = newWidthGoal(e.table, e.column, s)
		}
		return f
	}
	return nil
}
