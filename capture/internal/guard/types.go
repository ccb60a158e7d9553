package guard

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/names"
)

// implicit holds what decides the functions that the server chooses by type, without the statement naming them.
type implicit struct {
	// types occur somewhere. made are those, built-in ones too, of which a value is made.
	types, made       []uint32
	tables, operators []uint32
	// byName is set once a text was judged, in which the server may yet insert casts.
	byName bool
	// builds is set if a text may make a value of a type that it does not name, as ARRAY[column] = '{1}' does.
	builds     bool
	printsJSON bool
	// contexts are the search paths and roles under which any of this may run.
	contexts []circumstances
	// followed is the number of types whose checks count because of builds.
	followed int
}

func (c *checker) occurs(at scope, oid uint32) {
	if !slices.Contains(c.types, oid) {
		c.types = append(c.types, oid)
	}
	c.runsIn(at)
}

func (c *checker) runsIn(at scope) {
	if context := (circumstances{searchPath: at.searchPath, roles: at.roles, looseStrings: at.looseStrings}); !slices.Contains(c.contexts, context) {
		c.contexts = append(c.contexts, context)
	}
}

// typesSQL returns the types that others are built from, with the checks of those that are made.
// An array or a row is made, and its parts are checked, when the parser reads it from a constant.
const typesSQL = `
WITH RECURSIVE part(id, made, nested) AS (
  SELECT unnest($1::oid[]), $2::bool, $3::bool
  UNION SELECT next, made OR inside, nested OR inside FROM part JOIN pg_type t ON t.oid = id, LATERAL (
    VALUES (typbasetype, false), (typelem, true)
    UNION ALL SELECT rngsubtype, true FROM pg_range r WHERE rngtypid = t.oid OR t.typtype = 'm' AND to_jsonb(r)->>'rngmultitypid' = t.oid::text
    UNION ALL SELECT atttypid, true FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0) p(next, inside)
  WHERE next <> 0
)
SELECT id, id::regtype::text, made, nested, ARRAY(
  SELECT conbin::text FROM pg_constraint WHERE contypid = id AND contype = 'c' AND made
  UNION ALL SELECT typdefaultbin::text FROM pg_type WHERE oid = id AND typdefaultbin IS NOT NULL AND $4)
FROM part ORDER BY 1, 4`

func (c *checker) followMadeTypes(ctx context.Context, at scope, oids []uint32) error {
	return c.followTypes(ctx, at, oids, true)
}

func (c *checker) followTypes(ctx context.Context, at scope, oids []uint32, made bool) error {
	if len(oids) == 0 || at.folded {
		return nil
	}
	var oid uint32
	var name string
	var nested bool
	var trees []string
	rows, _ := c.tx.Query(ctx, typesSQL, oids, made, at.whileParsing, at.writes)
	_, err := pgx.ForEachRow(rows, []any{&oid, &name, &made, &nested, &trees}, func() error {
		if oid >= names.FirstUserOID {
			c.occurs(at, oid)
		}
		if made && !slices.Contains(c.made, oid) {
			c.made = append(c.made, oid)
		}
		inside := at.through("domain " + name)
		inside.whilePlanning, inside.whileParsing, inside.writes = true, nested, false
		for _, tree := range trees {
			c.addTree(inside, tree)
		}
		return nil
	})
	return err
}

func (c *checker) followOperators(ctx context.Context, at scope, oids []uint32) error {
	c.operators = append(c.operators, oids...)
	// The planner may swap an operator for its commutator or negator, and calls its estimators.
	rows, _ := c.tx.Query(ctx, `
		SELECT DISTINCT f FROM pg_operator named JOIN pg_operator o ON o.oid IN (named.oid, named.oprcom, named.oprnegate),
		  unnest(ARRAY[o.oprcode, o.oprrest, o.oprjoin]::oid[]) f WHERE named.oid = ANY ($1) AND o.oid >= 16384 ORDER BY 1`, oids)
	functions, err := pgx.CollectRows(rows, pgx.RowTo[uint32])
	c.addObjects(at, names.PgProc, functions...)
	return err
}

// implicitSQL returns the functions of casts, operator classes and ranges. to_json uses a cast to json, also an explicit one.
const implicitSQL = `
WITH class AS (
  SELECT opcfamily FROM pg_opclass o WHERE oid >= 16384 AND (
    opcdefault AND (opcintype < 16384 OR opcintype = ANY ($1))
    OR EXISTS (SELECT FROM pg_index WHERE indrelid = ANY ($3) AND o.oid = ANY (indclass::oid[]))
    OR EXISTS (SELECT FROM pg_partitioned_table WHERE partrelid = ANY ($3) AND o.oid = ANY (partclass::oid[]))
    OR EXISTS (SELECT FROM pg_range WHERE rngtypid = ANY ($1) AND rngsubopc = o.oid)
    OR EXISTS (SELECT FROM pg_amop WHERE amopfamily = opcfamily AND amopopr = ANY ($4)))
)
SELECT 'a cast', castfunc FROM pg_cast
WHERE oid >= 16384 AND castfunc <> 0 AND (castsource < 16384 OR castsource = ANY ($1)) AND (casttarget < 16384 OR casttarget = ANY ($1))
  AND ($5 AND (castcontext <> 'e' OR casttarget = ANY ($2)) OR $6 AND casttarget IN ('json'::regtype, 'jsonb'::regtype))
UNION
SELECT via, f FROM (
  SELECT 'an operator class', amproc::oid FROM class JOIN pg_amproc ON amprocfamily = opcfamily
  UNION ALL SELECT 'an operator class', oprcode FROM class JOIN pg_amop ON amopfamily = opcfamily JOIN pg_operator o ON o.oid = amopopr
  UNION ALL SELECT 'a range type', rngsubdiff FROM pg_range WHERE rngtypid = ANY ($1)
) x(via, f) JOIN pg_proc p ON p.oid = f WHERE f >= 16384 AND prolang NOT IN (12, 13) -- internal, C
ORDER BY 1, 2`

func (c *checker) followImplicit(ctx context.Context, top scope) error {
	c.runsIn(top)
	if c.builds && c.followed < len(c.types) {
		at := top
		at.whileParsing, c.followed = true, len(c.types)
		c.addObjects(at, names.PgType, c.types...)
	}
	var via string
	var function uint32
	rows, _ := c.tx.Query(ctx, implicitSQL, c.types, c.made, c.tables, c.operators, c.byName, c.printsJSON || c.byName)
	_, err := pgx.ForEachRow(rows, []any{&via, &function}, func() error {
		for _, context := range c.contexts {
			at := scope{context, via}
			// Reading a constant of a range type compares its bounds.
			at.doubtful, at.whileParsing = true, via != "a cast"
			c.addObjects(at, names.PgProc, function)
		}
		return nil
	})
	return err
}
