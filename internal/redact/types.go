package redact

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// family says how a type's values are split into leaves.
type family int

const (
	unknownFamily family = iota // every run of letters and digits is a leaf
	labelFamily                 // booleans, enums and names of objects: the schema lists them all
	scalarFamily
	textFamily
	hexFamily
	bitFamily
	inetFamily
	jsonFamily
	jsonPathFamily
	lexemeFamily
	arrayFamily
	rangeFamily
	recordFamily
)

var families = map[string]family{
	"bool": labelFamily,
	"text": textFamily, "varchar": textFamily, "bpchar": textFamily, "name": textFamily, "char": textFamily, "citext": textFamily,
	"uuid": hexFamily, "bytea": hexFamily, "macaddr": hexFamily, "macaddr8": hexFamily,
	"bit": bitFamily, "varbit": bitFamily, "inet": inetFamily, "cidr": inetFamily,
	"json": jsonFamily, "jsonb": jsonFamily, "jsonpath": jsonPathFamily, "tsvector": lexemeFamily, "tsquery": lexemeFamily,
}

var objectTypes = strings.Fields(`regclass regcollation regconfig regdictionary regnamespace regoper regoperator
	regproc regprocedure regrole regtype`)

var rangeSubtypes = map[string]string{
	"int4": "int4", "int8": "int8", "num": "numeric", "ts": "timestamp", "tstz": "timestamptz", "date": "date",
}

// valueType is a type with its domains resolved.
type valueType struct {
	sql      string // of the outermost domain
	name     string // of the base type, as in pg_type
	family   family
	kind     scalar.Kind
	modifier int32
	inner    *valueType   // an array's element or a range's subtype
	fields   []*valueType // a record's
	checks   []string     // of its domains
}

// leaf returns the type of an array's or a range's values, or the type itself.
func (t *valueType) leaf() *valueType {
	if t.inner != nil {
		return t.inner.leaf()
	}
	return t
}

type types struct {
	snapshot *catalog.Snapshot
	known    map[catalog.Name]*valueType
	arrays   map[*valueType]*valueType
}

func newTypes(snapshot *catalog.Snapshot) *types {
	return &types{snapshot: snapshot, known: map[catalog.Name]*valueType{}, arrays: map[*valueType]*valueType{}}
}

func (ts *types) builtIn(name string) *valueType {
	return ts.named(catalog.Name{Schema: "pg_catalog", Name: name})
}

func (ts *types) named(name catalog.Name) *valueType {
	if t := ts.known[name]; t != nil {
		return t
	}
	t := &valueType{sql: name.SQL(), name: name.Name, modifier: -1}
	if ts.known[name] = t; name.Schema == "" { // left to the search path
		t.sql = catalog.Quote(name.Name)
	}
	described := ts.snapshot.Type(name)
	if described == nil || described.Kind == catalog.BaseType {
		ts.describeBase(t, name)
		return t
	}
	switch described.Kind {
	case catalog.EnumType:
		t.family = labelFamily
	case catalog.DomainType:
		*t = *ts.named(described.Inner)
		t.sql, t.checks = name.SQL(), append(append([]string{}, t.checks...), described.Checks...)
		t.modifier = max(t.modifier, described.Modifier)
	case catalog.ArrayType:
		t.family, t.inner = arrayFamily, ts.named(described.Inner)
	case catalog.RangeType:
		t.family, t.inner = rangeFamily, ts.named(described.Inner)
	case catalog.MultirangeType:
		t.family, t.inner = rangeFamily, ts.named(described.Inner).inner
	case catalog.CompositeType:
		if t.fields = ts.fieldsOf(name); t.fields != nil {
			t.family = recordFamily
		}
	}
	return t
}

// describeBase knows a type by its name. Only citext is known outside pg_catalog.
func (ts *types) describeBase(t *valueType, name catalog.Name) {
	if name.Schema != "pg_catalog" && name.Schema != "" && name.Name != "citext" {
		return
	}
	subtype := rangeSubtypes[strings.TrimSuffix(strings.TrimSuffix(name.Name, "range"), "multi")]
	switch t.family, t.kind = families[name.Name], scalar.KindOf(name.Name); {
	case t.kind != scalar.None:
		t.family = scalarFamily
	case slices.Contains(objectTypes, name.Name):
		t.family = labelFamily
	case strings.HasPrefix(name.Name, "_"):
		t.family, t.inner = arrayFamily, ts.builtIn(name.Name[1:])
	case strings.HasSuffix(name.Name, "range") && subtype != "":
		t.family, t.inner = rangeFamily, ts.builtIn(subtype)
	}
}

func (ts *types) fieldsOf(name catalog.Name) (fields []*valueType) {
	if table := ts.snapshot.Table(name); table != nil {
		for _, column := range table.Columns {
			fields = append(fields, ts.named(column.Type))
		}
	}
	for _, object := range ts.snapshot.Objects {
		if object.Kind != catalog.TypeObject || object.Name != name {
			continue
		}
		tree, _ := sqltext.Parse(object.DDL) // without it the type is an unknown one
		for _, statement := range tree.GetStmts() {
			for _, field := range statement.GetStmt().GetCompositeTypeStmt().GetColdeflist() {
				fields = append(fields, ts.written(field.GetColumnDef().GetTypeName()))
			}
		}
	}
	return fields
}

// written returns the type that a cast names, or nil for nil.
func (ts *types) written(syntax *pg.TypeName) *valueType {
	parts := syntax.GetNames()
	if len(parts) == 0 {
		return nil
	}
	t := ts.named(ts.qualify(sqltext.SplitName(parts)))
	if t.name == "bit" { // which, with no length, would cut a value to one bit
		t = ts.builtIn("varbit")
	}
	if len(syntax.GetArrayBounds()) > 0 {
		return ts.arrayOf(t)
	}
	return t
}

func (ts *types) qualify(schema, name string) catalog.Name {
	if schema != "" {
		return catalog.Name{Schema: schema, Name: name}
	}
	for _, t := range ts.snapshot.Types {
		if t.Name.Name == name {
			return t.Name
		}
	}
	for _, object := range ts.snapshot.Objects {
		if object.Kind == catalog.TypeObject && object.Name.Name == name {
			return object.Name
		}
	}
	return catalog.Name{Name: name}
}

func (ts *types) arrayOf(element *valueType) *valueType {
	if ts.arrays[element] == nil {
		ts.arrays[element] = &valueType{sql: element.sql + "[]", name: "_" + element.name, family: arrayFamily, inner: element}
	}
	return ts.arrays[element]
}
