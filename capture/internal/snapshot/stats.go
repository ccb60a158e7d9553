package snapshot

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

var (
	textType   = catalog.Name{Schema: "pg_catalog", Name: "text"}
	floatType  = catalog.Name{Schema: "pg_catalog", Name: "float8"}
	vectorType = catalog.Name{Schema: "pg_catalog", Name: "tsvector"}
)

// statsJSON returns SQL for the catalog.Stats of the pg_statistic row s.
//
// No catalog gives the type of an expression's values. It is in the header of
// the array's binary form, which a type with no send function lacks.
func statsJSON(isExpression string) string {
	var slots []string
	for i := 1; i <= 5; i++ {
		slots = append(slots, fmt.Sprintf(`(%[1]d, s.stakind%[1]d, s.staop%[1]d, s.stacoll%[1]d, s.stanumbers%[1]d, s.stavalues%[1]d::text,
			CASE WHEN %[2]s AND NOT EXISTS (SELECT FROM pg_operator o JOIN pg_type t ON t.oid = oprleft
			                                WHERE o.oid = s.staop%[1]d AND typsend = 0 AND typtype = 'b')
			     THEN ('x' || encode(substr(array_send(s.stavalues%[1]d), 9, 4), 'hex'))::bit(32)::int8::oid END)`, i, isExpression))
	}
	return `json_build_object('null_frac', s.stanullfrac, 'avg_width', s.stawidth, 'n_distinct', s.stadistinct, 'slots', (
		SELECT json_agg(json_build_object(
		  'kind', kind, 'operator', nullif(op, 0)::regoperator::text, 'collation', ` + collationName("coll") + `,
		  'numbers', ` + finite("numbers") + `, 'values', vals::text[],
		  'value_type', CASE WHEN vals IS NOT NULL AND ` + isExpression + `
		                     THEN ` + typeName("coalesce(element, (SELECT oprleft FROM pg_operator WHERE oid = op))") + ` END) ORDER BY n)
		FROM (VALUES ` + strings.Join(slots, ", ") + `) slot(n, kind, op, coll, numbers, vals, element) WHERE kind <> 0))`
}

// finite replaces the numbers that JSON cannot hold.
func finite(numbers string) string {
	return `array_replace(array_replace(array_replace(` + numbers + `, 'NaN', 0::float4), 'Infinity', 3e38::float4), '-Infinity', -3e38::float4)`
}

var statisticSQL = `
SELECT starelid, json_build_object('number', staattnum, 'inherited', stainherit, 'stats', ` + statsJSON("c.relkind = 'i'") + `)
FROM pg_statistic s JOIN pg_class c ON c.oid = starelid WHERE starelid = ANY ($1)`

// viewSQL rebuilds pg_statistic's rows from pg_stats, which leaves out each slot's
// operator and collation: ANALYZE takes those from the type's default operator class.
var viewSQL = `
WITH RECURSIVE base(id, type) AS (
  SELECT DISTINCT atttypid, atttypid FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0
  UNION SELECT id, typbasetype FROM base JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
), plain AS (
  SELECT id, t.oid AS type, t.typelem FROM base JOIN pg_type t ON t.oid = type WHERE typtype <> 'd'
), operator AS (
  SELECT DISTINCT ON (id, part, equality) id, part, equality, amopopr::regoperator::text AS name
  FROM plain, LATERAL (VALUES ('whole', type), ('element', CASE type WHEN 'tsvector'::regtype THEN 'text'::regtype ELSE typelem END)) p(part, of)
  JOIN pg_type d ON d.oid = of JOIN pg_type t ON t.oid = coalesce(nullif(d.typbasetype, 0), d.oid)
  JOIN pg_opclass oc ON opcdefault JOIN pg_type it ON it.oid = opcintype AND (it.oid = t.oid
    OR it.typname = CASE t.typtype WHEN 'e' THEN 'anyenum' WHEN 'r' THEN 'anyrange' WHEN 'm' THEN 'anymultirange'
                                   WHEN 'c' THEN 'record' ELSE CASE t.typcategory WHEN 'A' THEN 'anyarray' END END
    OR EXISTS (SELECT FROM pg_cast WHERE castsource = t.oid AND casttarget = it.oid AND castmethod = 'b' AND castcontext = 'i'))
  JOIN (VALUES (403, 3, true), (403, 1, false), (405, 1, true)) m(method, strategy, equality) ON method::oid = opcmethod
  JOIN pg_amop ON amopfamily = opcfamily AND amoplefttype = it.oid AND amoprighttype = it.oid AND amopstrategy = strategy
  ORDER BY id, part, equality, method, it.oid <> t.oid, NOT it.typispreferred
)
SELECT c.oid, json_build_object('number', attnum, 'inherited', s.inherited, 'stats', json_build_object(
  'null_frac', null_frac, 'avg_width', avg_width, 'n_distinct', n_distinct, 'slots', (
    SELECT json_agg(json_build_object(
      'kind', kind, 'numbers', ` + finite("numbers") + `, 'values', vals::text[],
      'operator', CASE kind WHEN 6 THEN '<(double precision,double precision)' ELSE
                    (SELECT name FROM operator o WHERE id = atttypid AND o.part = slot.part AND o.equality = slot.equality) END,
      'collation', CASE WHEN kind < 6 THEN ` + collationName("CASE WHEN kind = 4 AND atttypid = 'tsvector'::regtype THEN 100 ELSE attcollation END") + ` END))
    FROM (VALUES (1, 'whole', true, most_common_freqs, most_common_vals::text),
                 (2, 'whole', false, NULL, histogram_bounds::text),
                 (3, 'whole', false, array_remove(ARRAY[correlation], NULL), NULL),
                 (4, 'element', true, most_common_elem_freqs, most_common_elems::text),
                 (5, 'element', true, elem_count_histogram, NULL) %s) slot(kind, part, equality, numbers, vals)
    WHERE vals IS NOT NULL OR numbers <> '{}')))
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON attrelid = c.oid AND attnum > 0,
     LATERAL (SELECT * FROM pg_stats WHERE schemaname = n.nspname AND tablename = c.relname AND attname = a.attname OFFSET 0) s
WHERE c.oid = ANY ($1)`

// rangeSlots are in pg_stats from 17.
const rangeSlots = `, (7, NULL, NULL, NULL, range_bounds_histogram::text),
	(6, NULL, NULL, array_remove(ARRAY[range_empty_frac], NULL), range_length_histogram::text)`

type statsRow struct {
	Number    int16          `json:"number"`
	Inherited bool           `json:"inherited"`
	Stats     *catalog.Stats `json:"stats"`
}

func (r *reader) mayRead(ctx context.Context, table string) (allowed bool, err error) {
	err = r.tx.QueryRow(ctx, `SELECT has_table_privilege($1::text, 'SELECT')`, table).Scan(&allowed)
	return allowed, err
}

func (r *reader) readStats(ctx context.Context) error {
	direct, err := r.mayRead(ctx, "pg_catalog.pg_statistic")
	if err != nil {
		return err
	}
	sql := statisticSQL
	switch {
	case direct:
	case r.snapshot.Major() >= 17:
		sql = fmt.Sprintf(viewSQL, rangeSlots)
	default:
		sql = fmt.Sprintf(viewSQL, "")
	}
	oids := slices.AppendSeq(r.tableOIDs(), maps.Keys(r.indexes))
	if err := describe(ctx, r, sql, oids, r.fileStats); err != nil || direct {
		return err
	}
	return r.noteHiddenStats(ctx)
}

func (r *reader) fileStats(oid uint32, row *statsRow) {
	if index := r.indexes[oid]; index != nil {
		if int(row.Number) <= len(index.Keys) {
			// pg_stats does not tell an expression's type, so its values cannot be used.
			if !slices.ContainsFunc(row.Stats.Slots, func(s catalog.Slot) bool { return s.Values != nil && s.ValueType.Name == "" }) {
				index.Keys[row.Number-1].Stats = row.Stats
			}
		}
		return
	}
	for _, column := range r.tables[oid].Columns {
		if column.Number != row.Number {
			continue
		}
		for i := range row.Stats.Slots {
			if slot := &row.Stats.Slots[i]; slot.Values != nil {
				slot.ValueType = r.valueType(slot.Kind, column.Type)
			}
		}
		if row.Inherited {
			column.InheritedStats = row.Stats
		} else {
			column.Stats = row.Stats
		}
	}
}

// valueType returns the type of the values that ANALYZE puts in a slot.
func (r *reader) valueType(kind catalog.SlotKind, column catalog.Name) catalog.Name {
	base := r.baseType(column)
	switch {
	case kind == catalog.RangeLengths:
		return floatType
	case kind == catalog.CommonElements && base.Name == vectorType:
		return textType
	case kind == catalog.CommonElements && base.Kind == catalog.ArrayType,
		kind == catalog.RangeBoundsStats && base.Kind == catalog.MultirangeType:
		return base.Inner
	case kind == catalog.RangeBoundsStats:
		return base.Name
	}
	return column
}

func (r *reader) baseType(name catalog.Name) *catalog.Type {
	t := r.snapshot.Type(name)
	for t.Kind == catalog.DomainType {
		t = r.snapshot.Type(t.Inner)
	}
	return t
}

const hiddenSQL = `
SELECT c.oid, json_build_object('row_security', row_security_active(c.oid), 'columns',
  (SELECT json_agg(attname ORDER BY attnum) FROM pg_attribute
   WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND NOT has_column_privilege(c.oid, attnum, 'SELECT')))
FROM pg_class c WHERE c.oid = ANY ($1)`

// noteHiddenStats records what pg_stats leaves out without a word.
func (r *reader) noteHiddenStats(ctx context.Context) error {
	type hidden struct {
		RowSecurity bool     `json:"row_security"`
		Columns     []string `json:"columns"`
	}
	return describe(ctx, r, hiddenSQL, r.tableOIDs(), func(oid uint32, hidden *hidden) {
		table := r.tables[oid]
		switch {
		case hidden.RowSecurity:
			r.gap("statistics of %s: row security hides them from the capture role", table.Name)
		case hidden.Columns != nil:
			r.gap("statistics of %s (%s): the capture role lacks SELECT", table.Name, strings.Join(hidden.Columns, ", "))
		}
		for _, column := range table.Columns {
			if kind := r.baseType(column.Type).Kind; r.snapshot.Major() < 17 && (kind == catalog.RangeType || kind == catalog.MultirangeType) {
				r.gap("range statistics of %s (%s): the capture role may not read pg_statistic", table.Name, column.Name)
			}
		}
		for _, index := range table.Indexes {
			if table.HoldsRows() && slices.ContainsFunc(index.Keys, func(k catalog.IndexKey) bool { return k.Expression != "" && k.Stats == nil }) {
				r.gap("expression statistics of index %s on %s: the capture role may not read pg_statistic", index.Name, table.Name)
			}
		}
	})
}

var extendedSQL = `
SELECT stxrelid, json_build_object(
  'name', ` + nameJSON("pg_statistic_ext", "stx", "x.oid") + `, 'definition', pg_get_statisticsobjdef(x.oid),
  'columns', ` + columnsJSON("stxrelid", "stxkeys::int2[]") + `, 'data', %s)
FROM pg_statistic_ext x WHERE stxrelid = ANY ($1) ORDER BY x.oid`

const extendedDataSQL = `(
  SELECT json_agg(json_build_object('inherited', %[1]s, 'expressions', %[2]s,
    'ndistinct', encode(stxdndistinct::bytea, 'base64'), 'dependencies', encode(stxddependencies::bytea, 'base64'),
    'mcv', encode(stxdmcv::bytea, 'base64')) ORDER BY %[1]s)
  FROM pg_statistic_ext_data
  WHERE stxoid = x.oid AND num_nonnulls(stxdndistinct, stxddependencies, stxdmcv, %[2]s) > 0)`

func (r *reader) readExtended(ctx context.Context) error {
	direct, err := r.mayRead(ctx, "pg_catalog.pg_statistic_ext_data")
	if err != nil {
		return err
	}
	// Before 15, only a partitioned table's object covered its children.
	data, inherited, expressions := "NULL", "(SELECT relkind = 'p' FROM pg_class WHERE oid = stxrelid)", "NULL::json"
	if r.snapshot.Major() >= 15 {
		inherited = "stxdinherit"
	}
	if r.snapshot.Major() >= 14 {
		expressions = `(SELECT json_agg(CASE WHEN s.stawidth IS NOT NULL THEN ` + statsJSON("true") + ` END ORDER BY ordinality)
			FROM unnest(stxdexpr) WITH ORDINALITY s)`
	}
	if direct {
		data = fmt.Sprintf(extendedDataSQL, inherited, expressions)
	}
	return describe(ctx, r, fmt.Sprintf(extendedSQL, data), r.tableOIDs(), func(oid uint32, extended *catalog.ExtendedStats) {
		r.tables[oid].Extended = append(r.tables[oid].Extended, *extended)
		if !direct {
			r.gap("extended statistics %s: the capture role may not read pg_statistic_ext_data", extended.Name)
		}
	})
}
