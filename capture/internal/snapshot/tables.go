package snapshot

import (
	"context"
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// sizeJSON describes the pg_class row c. Before 14, zeros stood for "never analysed".
const sizeJSON = `json_build_object(
  'pages', pg_relation_size(c.oid) / current_setting('block_size')::int,
  'relpages', c.relpages, 'relallvisible', c.relallvisible,
  'reltuples', CASE WHEN c.relpages = 0 AND c.reltuples = 0 AND current_setting('server_version_num')::int < 140000
                    THEN -1 ELSE c.reltuples::float8 END)`

var tablesSQL = `
WITH RECURSIVE ancestor(id, parent, depth) AS (
  SELECT id, id, 0 FROM unnest($1::oid[]) id
  UNION SELECT id, inhparent, depth + 1 FROM ancestor JOIN pg_inherits ON inhrelid = parent
), member AS (
  SELECT id, max(depth) AS depth, array_agg(parent) AS ancestors FROM ancestor GROUP BY id
)
SELECT c.oid, json_build_object(
  'name', ` + relationName("c.oid") + `, 'depth', depth,
  'kind', CASE relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned' WHEN 'm' THEN 'materialized_view' ELSE 'foreign' END,
  'owner', pg_get_userbyid(relowner), 'unlogged', relpersistence = 'u', 'options', reloptions,
  'parents', (SELECT json_agg(` + relationName("inhparent") + ` ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = c.oid),
  'partition_key', CASE relkind WHEN 'p' THEN pg_get_partkeydef(c.oid) END,
  'partition_bound', pg_get_expr(relpartbound, c.oid),
  'partition_check', CASE WHEN relispartition THEN (
    WITH RECURSIVE named(n, text) AS (
      SELECT 1, pg_get_partition_constraintdef(c.oid)
      UNION ALL
      SELECT n + 1, replace(text, format('satisfies_hash_partition(%L::oid', ancestors[n]),
                                  format('satisfies_hash_partition(%L::regclass', ancestors[n]::regclass))
      FROM named WHERE n <= cardinality(ancestors))
    SELECT text FROM named ORDER BY n DESC LIMIT 1) END,
  'definition', CASE relkind WHEN 'm' THEN btrim(pg_get_viewdef(c.oid), ' ;') END,
  'row_security', relrowsecurity, 'force_row_security', relforcerowsecurity,
  'size', ` + sizeJSON + `,
  'toast_pages', pg_relation_size(nullif(reltoastrelid, 0)) / current_setting('block_size')::int,
  'live_rows', pg_stat_get_live_tuples(c.oid), 'dead_rows', pg_stat_get_dead_tuples(c.oid))
FROM member JOIN pg_class c ON c.oid = id
WHERE relkind IN ('r', 'p', 'm', 'f') AND relpersistence <> 't' ORDER BY c.oid`

// tablesAtOnce bounds the locks held. Printing a partition's condition keeps one,
// and the server's lock table, which the application needs too, holds only a few thousand.
const tablesAtOnce = 200

// readTables lists parents before their children, and children in OID order, which is an Append's order.
func (r *reader) readTables(ctx context.Context) error {
	type row struct {
		Depth int `json:"depth"`
		catalog.Table
	}
	var rows []*row
	for oids := range slices.Chunk(r.closure.oids(names.PgClass), tablesAtOnce) {
		savepoint, err := r.tx.Begin(ctx)
		if err != nil {
			return err
		}
		if err := describe(ctx, r, tablesSQL, oids, func(oid uint32, row *row) {
			r.tables[oid], rows = &row.Table, append(rows, row)
		}); err != nil {
			return err
		}
		if err := savepoint.Rollback(ctx); err != nil { // this frees the locks
			return err
		}
	}
	slices.SortStableFunc(rows, func(a, b *row) int { return a.Depth - b.Depth })
	for _, row := range rows {
		r.snapshot.Tables = append(r.snapshot.Tables, &row.Table)
	}
	return nil
}

func (r *reader) tableOIDs() []uint32 { return slices.Sorted(maps.Keys(r.tables)) }

var columnsSQL = `
SELECT attrelid, json_build_object(
  'name', attname, 'number', attnum, 'type', json_build_object('schema', n.nspname, 'name', t.typname),
  'modifier', atttypmod, 'type_sql', format_type(atttypid, atttypmod),
  'collation', CASE WHEN attcollation <> t.typcollation THEN ` + collationName("attcollation") + ` END,
  'not_null', attnotnull AND NOT (attrelid, attnum) IN (SELECT conrelid, conkey[1] FROM pg_constraint WHERE contype = 'n' AND NOT convalidated AND conrelid <> 0),
  CASE attgenerated WHEN '' THEN 'default' ELSE 'generated' END, pg_get_expr(adbin, adrelid),
  'virtual', attgenerated = 'v',
  'identity', CASE attidentity WHEN 'a' THEN 'ALWAYS' WHEN 'd' THEN 'BY DEFAULT' END,
  'storage', CASE nullif(attstorage, t.typstorage)
               WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' WHEN 'x' THEN 'EXTENDED' END)
FROM pg_attribute
JOIN pg_type t ON t.oid = atttypid JOIN pg_namespace n ON n.oid = t.typnamespace
LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped ORDER BY attrelid, attnum`

func (r *reader) readColumns(ctx context.Context) error {
	return describe(ctx, r, columnsSQL, r.tableOIDs(), func(oid uint32, column *catalog.Column) {
		r.tables[oid].Columns = append(r.tables[oid].Columns, column)
	})
}

// columnsJSON returns SQL for the names of a relation's columns that have those numbers.
func columnsJSON(relation, numbers string) string {
	return `(SELECT json_agg(attname ORDER BY n) FROM unnest(` + numbers + `) WITH ORDINALITY u(number, n)
		JOIN pg_attribute ON attrelid = ` + relation + ` AND attnum = number)`
}

// constraintsSQL leaves out the rows that a foreign key has for each partition of the table it refers to.
var constraintsSQL = `
SELECT conrelid, json_build_object(
  'name', conname,
  'kind', CASE contype WHEN 'p' THEN 'primary_key' WHEN 'u' THEN 'unique' WHEN 'f' THEN 'foreign_key'
                       WHEN 'c' THEN 'check' ELSE 'exclusion' END,
  'definition', pg_get_constraintdef(c.oid), 'columns', ` + columnsJSON("conrelid", "conkey") + `,
  'not_valid', NOT convalidated, 'inherited', coninhcount > 0 OR conparentid <> 0,
  'expression', pg_get_expr(conbin, conrelid),
  'index', (SELECT relname FROM pg_class WHERE oid = conindid AND contype <> 'f'),
  'operators', (SELECT json_agg(oprname ORDER BY n) FROM unnest(conexclop) WITH ORDINALITY u(id, n) JOIN pg_operator o ON o.oid = id),
  'references', ` + relationName("confrelid") + `, 'referenced_columns', ` + columnsJSON("confrelid", "confkey") + `)
FROM pg_constraint c
WHERE conrelid = ANY ($1) AND contype IN ('p', 'u', 'f', 'c', 'x')
  AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = c.conparentid AND p.confrelid <> c.confrelid)
ORDER BY conrelid, conname`

func (r *reader) readConstraints(ctx context.Context) error {
	return describe(ctx, r, constraintsSQL, r.tableOIDs(), func(oid uint32, constraint *catalog.Constraint) {
		r.tables[oid].Constraints = append(r.tables[oid].Constraints, *constraint)
	})
}

var indexesSQL = `
SELECT indrelid, json_build_object(
  'oid', c.oid::int8, 'name', c.relname, 'definition', pg_get_indexdef(c.oid), 'method', amname,
  'keys', (SELECT json_agg(json_build_object(
             'column', (SELECT attname FROM pg_attribute WHERE attrelid = indrelid AND attnum = indkey[k]),
             'expression', CASE indkey[k] WHEN 0 THEN pg_get_indexdef(c.oid, k + 1, false) END,
             'descending', indoption[k] & 1 = 1) ORDER BY k)
           FROM generate_series(0, indnkeyatts - 1) k),
  'unique', indisunique, 'nulls_equal', to_jsonb(i)->'indnullsnotdistinct',
  'predicate', pg_get_expr(indpred, indrelid),
  'parent', (SELECT ` + relationName("inhparent") + ` FROM pg_inherits JOIN pg_index p ON p.indexrelid = inhparent
             WHERE inhrelid = c.oid AND p.indisvalid),
  'options', c.reloptions, 'size', ` + sizeJSON + `)
FROM pg_index i JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = c.relam
WHERE indrelid = ANY ($1) AND indisvalid ORDER BY c.oid`

func (r *reader) readIndexes(ctx context.Context) error {
	type row struct {
		OID uint32 `json:"oid"`
		catalog.Index
	}
	return describe(ctx, r, indexesSQL, r.tableOIDs(), func(table uint32, row *row) {
		r.indexes[row.OID] = &row.Index
		r.tables[table].Indexes = append(r.tables[table].Indexes, &row.Index)
	})
}

const policiesSQL = `
SELECT polrelid, json_build_object(
  'name', polname, 'restrictive', NOT polpermissive,
  'command', CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
  'roles', (SELECT json_agg(rolname ORDER BY rolname) FROM pg_roles WHERE oid = ANY (polroles)),
  'using', pg_get_expr(polqual, polrelid), 'with_check', pg_get_expr(polwithcheck, polrelid))
FROM pg_policy WHERE polrelid = ANY ($1) ORDER BY polrelid, polname`

func (r *reader) readPolicies(ctx context.Context) error {
	return describe(ctx, r, policiesSQL, r.tableOIDs(), func(oid uint32, policy *catalog.Policy) {
		r.tables[oid].Policies = append(r.tables[oid].Policies, *policy)
	})
}

var typesSQL = `
WITH RECURSIVE shape AS NOT MATERIALIZED (
  SELECT t.*, typelem <> 0 AND (SELECT e.typarray FROM pg_type e WHERE e.oid = t.typelem) = t.oid AS is_array,
         coalesce(nullif(typbasetype, 0),
                  (SELECT e.oid FROM pg_type e WHERE e.oid = t.typelem AND e.typarray = t.oid),
                  (SELECT rngsubtype FROM pg_range WHERE rngtypid = t.oid),
                  (SELECT rngtypid FROM pg_range r WHERE typtype = 'm' AND (to_jsonb(r)->>'rngmultitypid')::oid = t.oid)) AS inner_type
  FROM pg_type t
), used(id) AS (
  SELECT atttypid FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped
  UNION SELECT next FROM used JOIN shape ON oid = id, LATERAL (
    SELECT inner_type WHERE inner_type IS NOT NULL
    UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped) n(next)
)
SELECT t.oid, json_build_object(
  'name', ` + typeName("t.oid") + `, 'inner', ` + typeName("inner_type") + `,
  'kind', CASE typtype WHEN 'e' THEN 'enum' WHEN 'd' THEN 'domain' WHEN 'r' THEN 'range' WHEN 'm' THEN 'multirange'
                       WHEN 'c' THEN 'composite' ELSE CASE WHEN is_array THEN 'array' ELSE 'base' END END,
  'modifier', CASE typtype WHEN 'd' THEN typtypmod END, 'not_null', typnotnull,
  'checks', (SELECT json_agg(pg_get_expr(conbin, 0) ORDER BY conname) FROM pg_constraint WHERE contypid = t.oid AND contype = 'c'),
  'label_oids', (SELECT json_agg(e.oid::int8 ORDER BY enumsortorder) FROM pg_enum e WHERE enumtypid = t.oid),
  'labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
FROM used JOIN shape t ON t.oid = id ORDER BY typnamespace::regnamespace::text COLLATE "C", typname`

func (r *reader) readTypes(ctx context.Context) error {
	return describe(ctx, r, typesSQL, r.tableOIDs(), func(_ uint32, t *catalog.Type) {
		r.snapshot.Types = append(r.snapshot.Types, *t)
	})
}
