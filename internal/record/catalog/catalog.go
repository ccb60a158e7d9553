// Package catalog describes what PostgreSQL knows about a database without
// reading its rows: schema, statistics, sizes and settings.
//
// The types are stored and exported as JSON, so their field names are a format.
// Objects refer to each other by name, never by OID. SQL fragments are printed
// with an empty search_path, and values with DateStyle ISO, IntervalStyle
// postgres, TimeZone UTC, bytea_output hex and extra_float_digits 3.
package catalog

import (
	"strings"
	"time"
)

// Snapshot is one reading of a database's catalogs.
type Snapshot struct {
	TakenAt       time.Time `json:"taken_at"`
	ServerVersion int       `json:"server_version"` // as server_version_num
	Database      Database  `json:"database"`
	// Settings holds the parameters that steer the planner, the executor and the reading of literals.
	Settings   map[string]string `json:"settings,omitempty"`
	Extensions []Extension       `json:"extensions,omitempty"`
	Types      []Type            `json:"types,omitempty"`
	Objects    []Object          `json:"objects,omitempty"`
	Tables     []*Table          `json:"tables"`
	Roles      []Role            `json:"roles,omitempty"`
	// Gaps names what the capture role was not allowed to read.
	Gaps []string `json:"gaps,omitempty"`
}

// Database holds the properties that are fixed when a database is created.
type Database struct {
	Name           string `json:"name"`
	Encoding       string `json:"encoding"`
	Collate        string `json:"collate"`
	CType          string `json:"ctype"`
	LocaleProvider string `json:"locale_provider,omitempty"` // libc, icu or builtin
	Locale         string `json:"locale,omitempty"`
}

// Name is a schema-qualified name, unquoted.
type Name struct {
	Schema string `json:"schema"`
	Name   string `json:"name"`
}

// SQL returns the name quoted for use in a statement.
func (n Name) SQL() string { return Quote(n.Schema) + "." + Quote(n.Name) }

// String returns the name for people to read.
func (n Name) String() string { return n.Schema + "." + n.Name }

// Quote quotes an identifier.
func Quote(identifier string) string {
	return `"` + strings.ReplaceAll(identifier, `"`, `""`) + `"`
}

// QuoteAll returns a list of quoted identifiers.
func QuoteAll(identifiers []string) string {
	quoted := make([]string, len(identifiers))
	for i, identifier := range identifiers {
		quoted[i] = Quote(identifier)
	}
	return strings.Join(quoted, ", ")
}

// SplitIdentifiers reads a search path or a dotted name. As the server does, it folds the ASCII letters outside quotes.
func SplitIdentifiers(list string, separator byte) []string {
	var parts []string
	var part []byte
	quoted := false
	for i := 0; i < len(list); i++ {
		switch b := list[i]; {
		case b == '"' && quoted && strings.HasPrefix(list[i+1:], `"`):
			part = append(part, b)
			i++
		case b == '"':
			quoted = !quoted
		case quoted:
			part = append(part, b)
		case b == separator:
			parts, part = append(parts, string(part)), nil
		case b >= 'A' && b <= 'Z':
			part = append(part, b+'a'-'A')
		case b > ' ':
			part = append(part, b)
		}
	}
	return append(parts, string(part))
}

// Literal quotes a string so that it reads the same under any standard_conforming_strings.
func Literal(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// Extension is an installed extension.
type Extension struct {
	Name    string `json:"name"`
	Schema  string `json:"schema"`
	Version string `json:"version"`
}

// TypeKind says how a type is built.
type TypeKind string

// The kinds of type.
const (
	BaseType       TypeKind = "base"
	EnumType       TypeKind = "enum"
	DomainType     TypeKind = "domain"
	ArrayType      TypeKind = "array"
	RangeType      TypeKind = "range"
	MultirangeType TypeKind = "multirange"
	CompositeType  TypeKind = "composite"
)

// Type describes a type that a column uses, directly or through another type.
// Built-in types are listed too. The DDL of a user's type is an Object.
type Type struct {
	Name Name     `json:"name"` // as in pg_type: pg_catalog.int4, pg_catalog._text
	Kind TypeKind `json:"kind"`
	// Inner is a domain's base, an array's element, a range's subtype or a multirange's range.
	Inner    Name     `json:"inner,omitzero"`
	Modifier int32    `json:"modifier,omitempty"` // a domain's typtypmod, -1 for none
	NotNull  bool     `json:"not_null,omitempty"`
	Checks   []string `json:"checks,omitempty"` // a domain's conditions, over VALUE
	Labels   []string `json:"labels,omitempty"` // an enum's labels, in order
	// LabelOIDs holds production's OID of each label, by which extended statistics refer to it.
	LabelOIDs []uint32 `json:"label_oids,omitempty"`
}

// ObjectKind says what an Object's DDL creates.
type ObjectKind string

// The kinds of object.
const (
	TypeObject       ObjectKind = "type"
	CollationObject  ObjectKind = "collation"
	SequenceObject   ObjectKind = "sequence"
	FunctionObject   ObjectKind = "function"
	OperatorObject   ObjectKind = "operator"
	TextSearchObject ObjectKind = "text_search"
	ViewObject       ObjectKind = "view"
	// TriggerObject is a trigger or a rule. Its name is its table's, and its own is in Arguments.
	TriggerObject ObjectKind = "trigger"
)

// Object is anything other than a table that the tables or queries need.
// A snapshot lists each object after the objects it depends on.
type Object struct {
	Kind      ObjectKind `json:"kind"`
	Name      Name       `json:"name"`
	Arguments string     `json:"arguments,omitempty"` // tells overloads apart
	Owner     string     `json:"owner,omitempty"`
	DDL       string     `json:"ddl"` // one CREATE statement
	// NeedsTables is set when the object can only be created after the tables.
	NeedsTables bool `json:"needs_tables,omitempty"`
}

// Role is a role that a policy or a captured statement names. It carries no password.
type Role struct {
	Name      string   `json:"name"`
	BypassRLS bool     `json:"bypass_rls,omitempty"` // superusers included
	MemberOf  []string `json:"member_of,omitempty"`
}

// The major versions of PostgreSQL that are tested.
const OldestMajor, NewestMajor = 13, 18

// Major returns the server's major version.
func (s *Snapshot) Major() int { return s.ServerVersion / 10000 }

// Table returns the named table, or nil.
func (s *Snapshot) Table(name Name) *Table {
	for _, table := range s.Tables {
		if table.Name == name {
			return table
		}
	}
	return nil
}

// Type returns the named type, or nil.
func (s *Snapshot) Type(name Name) *Type {
	for i := range s.Types {
		if s.Types[i].Name == name {
			return &s.Types[i]
		}
	}
	return nil
}
