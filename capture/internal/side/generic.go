package side

import (
	"context"
	"crypto/rand"
	"strings"
	"time"
)

// parameterTypesSQL leaves to the server the types that the role may not name.
const parameterTypesSQL = `
SELECT pg_catalog.string_agg(CASE WHEN pg_catalog.has_schema_privilege(t.typnamespace, 'USAGE')
	THEN pg_catalog.format('%s.%I', t.typnamespace::pg_catalog.regnamespace, t.typname) ELSE 'pg_catalog.unknown' END, ', ' ORDER BY n)
FROM pg_catalog.unnest($1::pg_catalog.oid[]) WITH ORDINALITY u(id, n) LEFT JOIN pg_catalog.pg_type t ON t.oid OPERATOR(pg_catalog.=) id`

// prepareGeneric readies a query for EXPLAIN EXECUTE. EXPLAIN with bound values
// always plans for them; only EXECUTE goes through the plan cache.
//
// It prepares in SQL, since poolers rename what the protocol prepares. A prepared
// statement outlasts a rollback, so its name is unique and release removes it.
func (s *Session) prepareGeneric(ctx context.Context, query Query) (name string, release func(), err error) {
	name = "pgrepro_" + strings.ToLower(rand.Text())
	prefix := Marker + "PREPARE " + name
	if len(query.Types) > 0 {
		var types string
		if err := s.tx.QueryRow(ctx, parameterTypesSQL, query.Types).Scan(&types); err != nil {
			return "", nil, err
		}
		prefix += "(" + types + ")"
	}
	prefix += " AS "
	if err := s.tx.Conn().PgConn().ExecParams(ctx, prefix+query.SQL, nil, nil, nil, nil).Read().Err; err != nil {
		return "", nil, inStatement(err, prefix)
	}
	release = func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		if _, err := s.tx.Exec(ctx, "ROLLBACK TO generic; DEALLOCATE "+name); err != nil {
			_ = s.tx.Conn().Close(ctx) // a pooler drops a session that is left in a transaction
		}
	}
	if _, err := s.tx.Exec(ctx, "SAVEPOINT generic; SET LOCAL plan_cache_mode = force_generic_plan"); err != nil {
		release()
		return "", nil, err
	}
	return name, release, nil
}
