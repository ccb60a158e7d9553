package guard

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// relationsSQL takes the relations, and whether the statement writes, which brings in defaults and rules.
const relationsSQL = `
WITH RECURSIVE tree(id, named) AS (
  SELECT unnest($1::oid[]), true UNION SELECT inhrelid, false FROM tree JOIN pg_inherits ON inhparent = id
)
SELECT nspname::text, relname::text, relkind::text, named AND relrowsecurity,
  CASE WHEN named THEN ARRAY(
    SELECT pg_get_viewdef(c.oid) WHERE relkind = 'v'
    UNION ALL SELECT 'SELECT ' || pg_get_expr(e, c.oid) FROM pg_policy, LATERAL (VALUES (polqual), (CASE WHEN $2 THEN polwithcheck END)) v(e)
              WHERE polrelid = c.oid AND relrowsecurity AND e IS NOT NULL AND ($2 OR polcmd IN ('r', '*'))
    UNION ALL SELECT 'SELECT ' || pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = c.oid AND $2
    UNION ALL SELECT pg_get_ruledef(r.oid) FROM pg_rewrite r WHERE ev_class = c.oid AND ev_type <> '1' AND $2) END,
  reltype, CASE WHEN named THEN ARRAY(SELECT DISTINCT atttypid FROM pg_attribute WHERE attrelid = c.oid AND atttypid >= 16384) END
FROM tree JOIN pg_class c ON c.oid = id JOIN pg_namespace n ON n.oid = relnamespace ORDER BY c.oid`

func (c *checker) followRelations(ctx context.Context, at scope, oids []uint32) error {
	type relation struct {
		Schema, Name, Kind string
		RowSecurity        bool
		Definitions        []string
		RowType            uint32
		ColumnTypes        []uint32
	}
	writes := statement.Writes(c.subject.Statement.Tree)
	rows, _ := c.tx.Query(ctx, relationsSQL, oids, writes)
	relations, err := pgx.CollectRows(rows, pgx.RowToStructByPos[relation])
	if err != nil {
		return err
	}
	var columnTypes []uint32
	for _, r := range relations {
		name := catalog.Name{Schema: r.Schema, Name: r.Name}
		via := "view " + name.String()
		if r.Kind != "v" {
			via = "the definition of " + name.String()
			c.verdict.Tables = append(c.verdict.Tables, name)
		}
		if r.Kind == "f" {
			c.forbidRunning(at, "it reads the foreign table "+name.String())
		}
		c.verdict.RowSecurity = c.verdict.RowSecurity || r.RowSecurity
		c.types[r.RowType] = true
		columnTypes = append(columnTypes, r.ColumnTypes...)
		for _, sql := range r.Definitions {
			c.addSQL(at.printed(via), sql)
		}
	}
	return c.followTypes(ctx, at, columnTypes, writes)
}

func (c *checker) followOperators(ctx context.Context, at scope, oids []uint32) error {
	// The planner may swap an operator for its commutator or negator, and calls its estimators.
	rows, _ := c.tx.Query(ctx, `
		SELECT DISTINCT unnest(ARRAY[o.oprcode, o.oprrest, o.oprjoin]::oid[]) FROM pg_operator named
		JOIN pg_operator o ON o.oid IN (named.oid, named.oprcom, named.oprnegate) WHERE named.oid = ANY ($1) ORDER BY 1`, oids)
	functions, err := pgx.CollectRows(rows, pgx.RowTo[uint32])
	c.addObjects(at, names.PgProc, functions...)
	return err
}

// typesSQL returns the types that others are built from. A domain's checks run
// when a value is made: by a cast, or by reading an array or a row from a constant.
const typesSQL = `
WITH RECURSIVE part(id, made) AS (
  SELECT unnest($1::oid[]), $2::bool
  UNION SELECT next, made OR nested FROM part JOIN pg_type t ON t.oid = id, LATERAL (
    VALUES (typbasetype, false), (typelem, true)
    UNION ALL SELECT rngsubtype, true FROM pg_range WHERE rngtypid = t.oid
    UNION ALL SELECT atttypid, true FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0) p(next, nested)
  WHERE next >= 16384
)
SELECT id, id::regtype::text, ARRAY(SELECT 'SELECT ' || pg_get_expr(conbin, 0) FROM pg_constraint WHERE contypid = id AND contype = 'c' AND made)
FROM part ORDER BY 1`

func (c *checker) followNamedTypes(ctx context.Context, at scope, oids []uint32) error {
	return c.followTypes(ctx, at, oids, true)
}

func (c *checker) followTypes(ctx context.Context, at scope, oids []uint32, made bool) error {
	if oids = slices.DeleteFunc(oids, func(oid uint32) bool { return oid < names.FirstUserOID }); len(oids) == 0 {
		return nil
	}
	var oid uint32
	var name string
	var checks []string
	rows, _ := c.tx.Query(ctx, typesSQL, oids, made)
	_, err := pgx.ForEachRow(rows, []any{&oid, &name, &checks}, func() error {
		c.types[oid] = true
		for _, sql := range checks {
			inside := at.printed("domain " + name)
			inside.inFunction = true // parsing a constant can run the check
			c.addSQL(inside, sql)
		}
		return nil
	})
	return err
}

// followOccurringTypes queues what the server may choose by type, without the statement naming it.
func (c *checker) followOccurringTypes(ctx context.Context) error {
	c.waiting = slices.DeleteFunc(c.waiting, func(o overload) bool {
		occurs := slices.ContainsFunc(o.Operands, func(oid uint32) bool { return c.types[oid] })
		if occurs {
			c.addObjects(o.scope, o.Class, o.OID)
		}
		return occurs
	})
	rows, _ := c.tx.Query(ctx, `
		SELECT DISTINCT castfunc FROM pg_cast WHERE oid >= 16384 AND castfunc <> 0
		  AND (castsource < 16384 OR castsource = ANY ($1)) AND (casttarget < 16384 OR casttarget = ANY ($1)) ORDER BY 1`,
		slices.AppendSeq([]uint32{}, maps.Keys(c.types)))
	functions, err := pgx.CollectRows(rows, pgx.RowTo[uint32])
	at := scope{path: c.subject.Path, via: "a cast"}
	c.addObjects(at, names.PgProc, slices.DeleteFunc(functions, func(oid uint32) bool {
		return c.visited[at.visit(names.Object{Class: names.PgProc, OID: oid})]
	})...)
	return err
}
