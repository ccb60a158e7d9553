package catalog

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// TableKind says how a table stores its rows.
type TableKind string

// The kinds of table. A partitioned table holds no rows itself.
const (
	PlainTable       TableKind = "table"
	PartitionedTable TableKind = "partitioned"
	MaterializedView TableKind = "materialized_view"
	ForeignTable     TableKind = "foreign"
)

// Table is a relation with everything that hangs on it. A partition or an
// inheritance child lists all its columns, constraints and indexes, inherited ones too.
type Table struct {
	Name     Name      `json:"name"`
	Kind     TableKind `json:"kind"`
	Owner    string    `json:"owner,omitempty"`
	Unlogged bool      `json:"unlogged,omitempty"`
	Options  []string  `json:"options,omitempty"` // reloptions, as name=value
	Columns  []*Column `json:"columns"`           // in order, without dropped ones

	Parents        []Name `json:"parents,omitempty"`
	PartitionKey   string `json:"partition_key,omitempty"`   // RANGE (created_at)
	PartitionBound string `json:"partition_bound,omitempty"` // FOR VALUES ... or DEFAULT
	// PartitionCheck is the condition that a partition's rows meet, its ancestors' bounds included.
	// A hash bound names its parent as 'schema.table'::regclass.
	PartitionCheck string `json:"partition_check,omitempty"`
	Definition     string `json:"definition,omitempty"` // a materialized view's query

	Constraints []Constraint    `json:"constraints,omitempty"`
	Indexes     []*Index        `json:"indexes,omitempty"` // in OID order, which breaks the planner's ties
	Extended    []ExtendedStats `json:"extended_stats,omitempty"`

	RowSecurity      bool     `json:"row_security,omitempty"`
	ForceRowSecurity bool     `json:"force_row_security,omitempty"`
	Policies         []Policy `json:"policies,omitempty"`

	Size       Size  `json:"size"`
	ToastPages int64 `json:"toast_pages,omitempty"`
	// LiveRows and DeadRows are the cumulative statistics' counters, which a crash resets.
	LiveRows int64 `json:"live_rows,omitempty"`
	DeadRows int64 `json:"dead_rows,omitempty"`

	// TakenAt is set when snapshots are merged, to the time of the one that this table came from.
	TakenAt time.Time `json:"taken_at,omitzero"`
}

// Size holds a relation's real length and its pg_class figures.
type Size struct {
	Pages         int64   `json:"pages"` // of the main fork, which is what the planner costs
	RelPages      int64   `json:"relpages"`
	RelTuples     float64 `json:"reltuples"` // -1 if never analysed
	RelAllVisible int64   `json:"relallvisible,omitempty"`
}

// Column is a table's column.
type Column struct {
	Name      string `json:"name"`
	Number    int16  `json:"number"` // production's attnum
	Type      Name   `json:"type"`
	Modifier  int32  `json:"modifier"`           // atttypmod, -1 for none
	TypeSQL   string `json:"type_sql"`           // as format_type prints it
	Collation Name   `json:"collation,omitzero"` // set when it is not the type's default
	NotNull   bool   `json:"not_null,omitempty"`
	Default   string `json:"default,omitempty"`
	Generated string `json:"generated,omitempty"` // the generation expression
	Virtual   bool   `json:"virtual,omitempty"`
	Identity  string `json:"identity,omitempty"` // ALWAYS or BY DEFAULT
	Storage   string `json:"storage,omitempty"`  // set when it is not the type's default

	Stats          *Stats `json:"stats,omitempty"`
	InheritedStats *Stats `json:"inherited_stats,omitempty"`
}

// ConstraintKind says what a constraint enforces.
type ConstraintKind string

// The kinds of constraint.
const (
	PrimaryKey ConstraintKind = "primary_key"
	Unique     ConstraintKind = "unique"
	ForeignKey ConstraintKind = "foreign_key"
	Check      ConstraintKind = "check"
	Exclusion  ConstraintKind = "exclusion"
)

// Constraint is a table constraint.
type Constraint struct {
	Name       string         `json:"name"`
	Kind       ConstraintKind `json:"kind"`
	Definition string         `json:"definition"` // as pg_get_constraintdef prints it
	Columns    []string       `json:"columns,omitempty"`
	NotValid   bool           `json:"not_valid,omitempty"`
	Inherited  bool           `json:"inherited,omitempty"`  // it comes from a parent table
	Expression string         `json:"expression,omitempty"` // a CHECK's condition
	Index      string         `json:"index,omitempty"`      // the index that enforces it
	Operators  []string       `json:"operators,omitempty"`  // an exclusion's, one per index key

	References        Name     `json:"references,omitzero"`
	ReferencedColumns []string `json:"referenced_columns,omitempty"`
}

// Index is a valid index, in its table's schema.
type Index struct {
	Name       string     `json:"name"`
	Definition string     `json:"definition"` // as pg_get_indexdef prints it
	Method     string     `json:"method"`
	Keys       []IndexKey `json:"keys"` // without INCLUDE columns
	Unique     bool       `json:"unique,omitempty"`
	NullsEqual bool       `json:"nulls_equal,omitempty"` // NULLS NOT DISTINCT
	Predicate  string     `json:"predicate,omitempty"`
	Parent     Name       `json:"parent,omitzero"` // the partitioned index it is attached to
	Options    []string   `json:"options,omitempty"`
	Size       Size       `json:"size"`
}

// IndexKey is a column or an expression.
type IndexKey struct {
	Column     string `json:"column,omitempty"`
	Expression string `json:"expression,omitempty"`
	Descending bool   `json:"descending,omitempty"`
	Stats      *Stats `json:"stats,omitempty"` // an expression's
}

// Policy is a row security policy.
type Policy struct {
	Name        string   `json:"name"`
	Command     string   `json:"command"` // ALL, SELECT, INSERT, UPDATE or DELETE
	Restrictive bool     `json:"restrictive,omitempty"`
	Roles       []string `json:"roles,omitempty"` // empty for PUBLIC
	Using       string   `json:"using,omitempty"`
	WithCheck   string   `json:"with_check,omitempty"`
}

// Column returns the named column, or nil.
func (t *Table) Column(name string) *Column {
	for _, column := range t.Columns {
		if column.Name == name {
			return column
		}
	}
	return nil
}

// Index returns the named index, or nil.
func (t *Table) Index(name string) *Index {
	for _, index := range t.Indexes {
		if index.Name == name {
			return index
		}
	}
	return nil
}

// Deduplicates reports whether a freshly built btree keeps rows with equal keys in one entry.
func (t *Table) Deduplicates(index *Index) bool {
	// Equal values of these built-in types may differ in their bytes.
	unsafe := []string{"numeric", "float4", "float8", "jsonb", "interval"}
	return !index.Unique && !strings.Contains(index.Definition, " INCLUDE (") &&
		!slices.Contains(index.Options, "deduplicate_items=off") && !slices.Contains(index.Options, "deduplicate_items=false") &&
		!slices.ContainsFunc(index.Keys, func(key IndexKey) bool {
			column := t.Column(key.Column)
			return column != nil && slices.Contains(unsafe, column.Type.Name)
		})
}

// IntOption returns the value of a storage option among a table's or an index's, or 0.
func IntOption(options []string, name string) int {
	for _, option := range options {
		if text, ok := strings.CutPrefix(option, name+"="); ok {
			value, _ := strconv.Atoi(text)
			return value
		}
	}
	return 0
}

// HoldsRows reports whether the table has storage of its own.
func (t *Table) HoldsRows() bool { return t.Kind != PartitionedTable }
