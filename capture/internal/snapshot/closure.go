package snapshot

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/names"
)

// closure is the set of user's objects that a statement needs, found by
// following pg_depend one level at a time.
type closure struct {
	has      map[names.Object]bool
	frontier []names.Object
	// needs lists what must exist before an object can be created.
	needs map[names.Object][]names.Object
	// implied objects come with an extension, or with the object that they are part of.
	implied map[names.Object]bool
	// foreign objects belong to an extension.
	foreign map[names.Object]bool
	// fired holds the triggers and rules that the statement can set off.
	fired      map[names.Object]bool
	candidates []names.Match
}

func newClosure() *closure {
	return &closure{
		has: map[names.Object]bool{}, needs: map[names.Object][]names.Object{},
		implied: map[names.Object]bool{}, foreign: map[names.Object]bool{}, fired: map[names.Object]bool{},
	}
}

func (c *closure) add(object names.Object) {
	if object.OID >= names.FirstUserOID && !c.has[object] {
		c.has[object] = true
		c.frontier = append(c.frontier, object)
	}
}

func (c *closure) addMatches(matches []names.Match) {
	for _, match := range matches {
		switch {
		case match.Unlikely:
		case match.Operands == nil:
			c.add(match.Object)
		default:
			c.candidates = append(c.candidates, match)
		}
	}
}

// admitCandidates adds the operators, overloads and casts whose types all occur.
func (c *closure) admitCandidates() {
	absent := func(oid uint32) bool {
		return oid >= names.FirstUserOID && !c.has[names.Object{Class: names.PgType, OID: oid}]
	}
	for _, match := range c.candidates {
		if !slices.ContainsFunc(match.Operands, absent) {
			c.add(match.Object)
		}
	}
}

// oids returns the members of one catalog that do not belong to an extension.
func (c *closure) oids(class uint32) []uint32 {
	oids := []uint32{}
	for object := range c.has {
		if object.Class == class && !c.foreign[object] {
			oids = append(oids, object.OID)
		}
	}
	slices.Sort(oids)
	return oids
}

// edgesSQL returns, for each object, its extension ('e'), or else what it depends
// on, its parts ('part': indexes, constraints, rules, policies) and its children.
const edgesSQL = `
WITH object AS (
  SELECT class, id, (SELECT refobjid FROM pg_depend WHERE classid = class AND objid = id AND deptype = 'e' LIMIT 1) AS extension
  FROM unnest($1::oid[], $2::oid[]) o(class, id)
)
SELECT class, id, 'pg_extension'::regclass::oid, extension, 'e' FROM object WHERE extension IS NOT NULL
UNION
SELECT class, id, refclassid, refobjid, deptype::text
FROM object JOIN pg_depend ON classid = class AND objid = id
WHERE extension IS NULL AND refclassid NOT IN ('pg_namespace'::regclass, 'pg_foreign_server'::regclass)
UNION
SELECT class, id, classid, objid, CASE deptype WHEN 'i' THEN 'inner part' ELSE 'part' END
FROM object JOIN pg_depend ON refclassid = class AND refobjid = id AND deptype IN ('a', 'i')
WHERE extension IS NULL AND classid = ANY ('{pg_class, pg_type, pg_constraint, pg_attrdef, pg_rewrite, pg_policy,
                                              pg_statistic_ext, pg_amop, pg_amproc}'::regclass[])
UNION
SELECT class, id, class, twin, 'n' FROM object JOIN pg_proc p ON p.oid = id AND class = p.tableoid, ` + twinSQL + ` t(twin) WHERE extension IS NULL
UNION
SELECT class, id, class, inhrelid, 'child'
FROM object JOIN pg_inherits ON inhparent = id AND class = 'pg_class'::regclass WHERE extension IS NULL
ORDER BY 1, 2, 3, 4, 5`

const castsSQL = `
SELECT c.oid, ARRAY[castsource, casttarget] FROM pg_cast c
WHERE c.oid >= 16384 AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype IN ('e', 'i'))`

const everythingSQL = `
SELECT o.* FROM (
  SELECT tableoid, oid FROM pg_class WHERE relkind IN ('r', 'p', 'm', 'f', 'v') AND relpersistence <> 't'
  UNION ALL
  SELECT tableoid, oid FROM pg_proc
  WHERE prokind <> 'p' AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
    AND pronamespace NOT IN (SELECT oid FROM pg_namespace WHERE nspname LIKE 'pg\_temp\_%')
    AND (prokind = 'a' OR prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('sql', 'plpgsql')))
) o(class, id)
WHERE id >= 16384 AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = class AND objid = id AND deptype = 'e')`

func (r *reader) findObjects(ctx context.Context) error {
	c := r.closure
	matches, err := names.Resolve(ctx, r.tx, r.request.Refs, r.request.Path)
	if err != nil {
		return err
	}
	c.addMatches(matches)
	for _, object := range r.request.Objects {
		c.add(object)
	}
	var object names.Object
	var operands []uint32
	if err := r.each(ctx, castsSQL, nil, []any{&object.OID, &operands}, func() {
		c.addMatches([]names.Match{{Object: names.Object{Class: names.PgCast, OID: object.OID}, Operands: slices.Clone(operands)}})
	}); err != nil {
		return err
	}
	if err := r.findEffects(ctx); err != nil {
		return err
	}
	if r.request.AllTables {
		if err := r.each(ctx, everythingSQL, nil, []any{&object.Class, &object.OID}, func() { c.add(object) }); err != nil {
			return err
		}
	}
	for c.admitCandidates(); len(c.frontier) > 0; c.admitCandidates() {
		level := c.frontier
		c.frontier = nil
		if err := r.followEdges(ctx, level); err != nil {
			return err
		}
		if err := r.followBodies(ctx, level); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) followEdges(ctx context.Context, level []names.Object) error {
	c := r.closure
	var classes, oids []uint32
	for _, object := range level {
		classes, oids = append(classes, object.Class), append(oids, object.OID)
	}
	var from, to names.Object
	var kind string
	return r.each(ctx, edgesSQL, []any{classes, oids}, []any{&from.Class, &from.OID, &to.Class, &to.OID, &kind}, func() {
		c.add(to)
		switch kind {
		case "e":
			c.foreign[from] = true
		case "i":
			c.implied[from] = true
			c.needs[from] = append(c.needs[from], to)
		case "n":
			c.needs[from] = append(c.needs[from], to)
		case "part", "inner part":
			// A view's rule, a domain's constraint and a composite's fields are created with it.
			if to.Class != names.PgType && (kind == "inner part" || to.Class == names.PgConstraint) {
				c.needs[from] = append(c.needs[from], to)
			}
		}
	})
}

// followBodies adds what functions mention in bodies that the server keeps as strings.
func (r *reader) followBodies(ctx context.Context, level []names.Object) error {
	var oids []uint32
	for _, object := range level {
		if object.Class == names.PgProc && !r.closure.foreign[object] {
			oids = append(oids, object.OID)
		}
	}
	if len(oids) == 0 {
		return nil
	}
	type group struct {
		path []string
		refs []names.Ref
	}
	groups := map[string]group{}
	var body, role string
	var config []string
	if err := r.each(ctx, `SELECT prosrc, proconfig, CASE WHEN prosecdef THEN pg_get_userbyid(proowner)::text ELSE $2 END
		FROM pg_proc WHERE oid = ANY ($1) AND prolang NOT IN (12, 13) -- internal, C`,
		[]any{oids, r.request.Roles[0]}, []any{&body, &config, &role}, func() {
			path := r.request.Path
			if own, set := names.Configured(config, "search_path"); set {
				path = names.Path(own, role)
			}
			key := fmt.Sprintf("%q", path)
			groups[key] = group{path, append(groups[key].refs, names.InBody(body)...)}
		}); err != nil {
		return err
	}
	for _, group := range groups {
		matches, err := names.Resolve(ctx, r.tx, group.refs, group.path)
		if err != nil {
			return err
		}
		r.closure.addMatches(matches)
	}
	return nil
}

// each runs a query and calls visit after scanning each row.
func (r *reader) each(ctx context.Context, sql string, args, into []any, visit func()) error {
	rows, _ := r.tx.Query(ctx, sql, args...)
	_, err := pgx.ForEachRow(rows, into, func() error { visit(); return nil })
	return err
}
