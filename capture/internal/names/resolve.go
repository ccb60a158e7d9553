package names

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// FirstUserOID is the lowest OID of an object that initdb did not make.
const FirstUserOID = 16384

// The OIDs of the catalogs, which are the same in every version.
const (
	PgType       uint32 = 1247
	PgProc       uint32 = 1255
	PgClass      uint32 = 1259
	PgCast       uint32 = 2605
	PgConstraint uint32 = 2606
	PgRewrite    uint32 = 2618
	PgTrigger    uint32 = 2620
	PgOpclass    uint32 = 2616
	PgOperator   uint32 = 2617
	PgExtension  uint32 = 3079
	PgCollation  uint32 = 3456
	PgTSDict     uint32 = 3600
	PgTSConfig   uint32 = 3602
)

// Object is a catalog's row, addressed as pg_depend does.
type Object struct{ Class, OID uint32 }

// Match is an object that a name may stand for.
type Match struct {
	Object
	Ref Ref
	// Schema is the one in which it was found.
	Schema string
	// Unlikely marks what the server takes only if it skips an earlier schema, or finds no column of that name.
	Unlikely bool
	// Operands is set for an overload of a built-in function or operator.
	// Such an object is only a candidate where these types occur.
	Operands []uint32
}

const resolveSQL = `
WITH ref AS (
  SELECT r.n, r.kind, r.name::name, s.oid AS schema, nspname::text, array_position($4::text[], s.nspname::text) AS rank
  FROM unnest($1::text[], $2::text[], $3::text[]) WITH ORDINALITY r(kind, schema, name, n)
  JOIN pg_namespace s ON s.nspname = r.schema::name OR r.schema = '' AND s.nspname = ANY ($4::name[])
)
SELECT n, c.tableoid, c.oid, nspname, row_number() OVER (PARTITION BY n ORDER BY rank) > 1, NULL::oid[]
FROM ref JOIN pg_class c ON c.relname = name AND c.relnamespace = schema
WHERE kind = 'relation' AND c.relkind NOT IN ('i', 'I', 'c') OR kind = 'sequence' AND c.relkind = 'S'
UNION ALL
SELECT n, t.tableoid, t.oid, nspname, kind = 'field' OR row_number() OVER (PARTITION BY n ORDER BY rank) > 1, NULL
FROM ref JOIN pg_type t ON t.typname = name AND t.typnamespace = schema WHERE kind = 'type' OR kind = 'field' AND typrelid = 0
UNION ALL
SELECT n, p.tableoid, p.oid, nspname, kind = 'field' AND NOT (SELECT typtype IN ('c', 'p') FROM pg_type WHERE oid = p.proargtypes[0]),
       CASE WHEN EXISTS (SELECT FROM pg_proc b WHERE b.proname = name AND b.oid < 16384) THEN p.proargtypes::oid[] END
FROM ref JOIN pg_proc p ON p.proname = name AND p.pronamespace = schema
WHERE kind = 'function' OR kind = 'keyword' AND p.oid >= 16384 OR kind = 'field' AND p.pronargs >= 1 AND p.pronargs - p.pronargdefaults <= 1
UNION ALL
SELECT n, o.tableoid, o.oid, nspname, false,
       CASE WHEN EXISTS (SELECT FROM pg_operator b WHERE b.oprname = name AND b.oid < 16384) THEN ARRAY[o.oprleft, o.oprright] END
FROM ref JOIN pg_operator o ON o.oprname = name AND o.oprnamespace = schema WHERE kind = 'operator' AND o.oid >= 16384
UNION ALL
SELECT n, c.tableoid, c.oid, nspname, false, NULL
FROM ref JOIN pg_collation c ON c.collname = name AND c.collnamespace = schema WHERE kind = 'collation'
UNION ALL
SELECT n, c.tableoid, c.oid, nspname, false, NULL
FROM ref JOIN pg_ts_config c ON c.cfgname = name AND c.cfgnamespace = schema WHERE kind = 'text_search'
UNION ALL
SELECT n, d.tableoid, d.oid, nspname, false, NULL
FROM ref JOIN pg_ts_dict d ON d.dictname = name AND d.dictnamespace = schema WHERE kind = 'text_search'
ORDER BY 1, 2, 3`

// Resolve looks names up along a path. Names that match nothing are left out,
// and so are built-in operators.
func Resolve(ctx context.Context, tx pgx.Tx, refs []Ref, path []string) ([]Match, error) {
	if len(refs) == 0 {
		return nil, nil
	}
	var kinds, schemas, words []string
	for _, ref := range refs {
		kinds, schemas, words = append(kinds, string(ref.Kind)), append(schemas, ref.Schema), append(words, ref.Name)
	}
	rows, _ := tx.Query(ctx, resolveSQL, kinds, schemas, words, path)
	matches, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (match Match, err error) {
		var n int
		if err = row.Scan(&n, &match.Class, &match.OID, &match.Schema, &match.Unlikely, &match.Operands); err == nil {
			match.Ref = refs[n-1]
		}
		return match, err
	})
	if err != nil {
		return nil, fmt.Errorf("looking up names: %w", err)
	}
	return matches, nil
}
