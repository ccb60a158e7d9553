package snapshot

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// twinSQL finds the server's or an extension's function that has the same code as the function p, which is in C.
// Only a superuser could declare p again, but anyone may call its twin.
const twinSQL = `LATERAL (SELECT o.oid FROM pg_proc o WHERE p.prolang IN (12, 13) AND p.prokind = 'f' AND NOT p.proretset AND o.oid <> p.oid AND o.prokind = 'f'
  AND o.prosrc = p.prosrc AND o.probin IS NOT DISTINCT FROM p.probin AND o.proargtypes = p.proargtypes AND o.prorettype = p.prorettype
  AND (o.oid < 16384 OR EXISTS (SELECT FROM pg_depend WHERE classid = o.tableoid AND objid = o.oid AND deptype = 'e')) ORDER BY o.oid LIMIT 1)`

// definitions holds, per catalog, a query for (oid, kind, namespace, name, arguments, owner, ddl).
// An object with several rows takes several statements, in the order of their arguments.
var definitions = map[uint32]string{
	names.PgClass: `
SELECT c.oid, CASE relkind WHEN 'v' THEN 'view' ELSE 'sequence' END, relnamespace, relname, '', relowner, CASE relkind
  WHEN 'v' THEN format('CREATE VIEW %s%s AS%s', c.oid::regclass, ' WITH (' || array_to_string(reloptions, ', ') || ')',
                       rtrim(pg_get_viewdef(c.oid), ';'))
  ELSE format('CREATE SEQUENCE %s AS %s INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s%s', c.oid::regclass,
              seqtypid::regtype, seqincrement, seqmin, seqmax, seqstart, seqcache, CASE WHEN seqcycle THEN ' CYCLE' END) END
FROM pg_class c LEFT JOIN pg_sequence ON seqrelid = c.oid WHERE c.oid = ANY ($1) AND relkind IN ('v', 'S') AND relpersistence <> 't'`,

	names.PgType: `
SELECT t.oid, 'type', typnamespace, typname, '', typowner, CASE typtype
  WHEN 'e' THEN format('CREATE TYPE %s AS ENUM (%s)', t.oid::regtype,
    (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
  WHEN 'd' THEN concat_ws(' ', format('CREATE DOMAIN %s AS %s', t.oid::regtype, format_type(typbasetype, typtypmod)),
    (SELECT 'COLLATE ' || t.typcollation::regcollation FROM pg_type b WHERE b.oid = t.typbasetype AND b.typcollation <> t.typcollation),
    'DEFAULT (' || pg_get_expr(typdefaultbin, 0) || ')', CASE WHEN typnotnull THEN 'NOT NULL' END,
    (SELECT string_agg(format('CONSTRAINT %I CHECK (%s)', conname, pg_get_expr(conbin, 0)), ' ' ORDER BY conname)
     FROM pg_constraint WHERE contypid = t.oid AND contype = 'c' AND convalidated))
  WHEN 'c' THEN format('CREATE TYPE %s AS (%s)', t.oid::regtype,
    (SELECT string_agg(concat_ws(' ', quote_ident(attname), format_type(atttypid, atttypmod),
                                 'COLLATE ' || nullif(attcollation, f.typcollation)::regcollation), ', ' ORDER BY attnum)
     FROM pg_attribute JOIN pg_type f ON f.oid = atttypid WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped))
  WHEN 'r' THEN (
    SELECT format('CREATE TYPE %s AS RANGE (%s)', t.oid::regtype, concat_ws(', ', 'subtype = ' || rngsubtype::regtype,
      (SELECT format('subtype_opclass = %s.%I', opcnamespace::regnamespace, opcname) FROM pg_opclass WHERE oid = rngsubopc AND NOT opcdefault),
      'collation = ' || nullif(rngcollation, 0)::regcollation, 'subtype_diff = ' || ` + function("rngsubdiff") + `,
      'multirange_type_name = ' || (to_jsonb(r)->>'rngmultitypid')::oid::regtype))
    FROM pg_range r WHERE rngtypid = t.oid) END
FROM pg_type t WHERE t.oid = ANY ($1)`,

	names.PgProc: `
SELECT p.oid, 'function', pronamespace, proname, oidvectortypes(proargtypes), proowner,
  CASE WHEN twin IS NOT NULL THEN format('CREATE FUNCTION %s(%s) RETURNS %s LANGUAGE plpgsql %s %s PARALLEL %s COST %s AS %L',
    ` + function("p.oid") + `, pg_get_function_arguments(p.oid), pg_get_function_result(p.oid),
    CASE provolatile WHEN 'i' THEN 'IMMUTABLE' WHEN 's' THEN 'STABLE' ELSE 'VOLATILE' END, CASE WHEN proisstrict THEN 'STRICT' END,
    CASE proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' ELSE 'UNSAFE' END, procost,
    format('BEGIN RETURN %s(%s); END', ` + function("twin") + `, (SELECT string_agg('$' || n, ', ') FROM generate_series(1, pronargs) n)))
  WHEN prokind <> 'a' THEN rtrim(pg_get_functiondef(p.oid), E'\n')
  ELSE format('CREATE AGGREGATE %s(%s) (%s)', ` + function("p.oid") + `, coalesce(nullif(pg_get_function_arguments(p.oid), ''), '*'), concat_ws(', ',
    'sfunc = ' || ` + function("aggtransfn") + `, 'stype = ' || aggtranstype::regtype, 'sspace = ' || nullif(aggtransspace, 0),
    'initcond = ' || quote_literal(agginitval), 'finalfunc = ' || ` + function("aggfinalfn") + `,
    CASE WHEN aggfinalextra THEN 'finalfunc_extra' END,
    'finalfunc_modify = ' || CASE aggfinalmodify WHEN 'r' THEN 'read_only' WHEN 's' THEN 'shareable' ELSE 'read_write' END,
    'combinefunc = ' || ` + function("aggcombinefn") + `, 'serialfunc = ' || ` + function("aggserialfn") + `,
    'deserialfunc = ' || ` + function("aggdeserialfn") + `, 'msfunc = ' || ` + function("aggmtransfn") + `,
    'minvfunc = ' || ` + function("aggminvtransfn") + `, 'mstype = ' || nullif(aggmtranstype, 0)::regtype,
    'mfinalfunc = ' || ` + function("aggmfinalfn") + `, 'minitcond = ' || quote_literal(aggminitval),
    'sortop = ' || ` + operator("aggsortop") + `, CASE aggkind WHEN 'h' THEN 'hypothetical' END,
    'parallel = ' || CASE proparallel WHEN 's' THEN 'safe' WHEN 'r' THEN 'restricted' ELSE 'unsafe' END)) END
FROM pg_proc p LEFT JOIN pg_aggregate ON aggfnoid = p.oid LEFT JOIN ` + twinSQL + ` t(twin) ON true WHERE p.oid = ANY ($1)`,

	names.PgTrigger: `
SELECT t.oid, 'trigger', relnamespace, relname, tgname, relowner, pg_get_triggerdef(t.oid)
FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid WHERE t.oid = ANY ($1)`,

	names.PgRewrite: `
SELECT r.oid, 'trigger', relnamespace, relname, 'rule ' || rulename, relowner, rtrim(pg_get_ruledef(r.oid), ';')
FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class WHERE r.oid = ANY ($1)`,

	names.PgOperator: `
SELECT o.oid, 'operator', oprnamespace, oprname, concat_ws(', ', nullif(oprleft, 0)::regtype, nullif(oprright, 0)::regtype), oprowner,
  format('CREATE OPERATOR %s.%s (%s)', oprnamespace::regnamespace, oprname, concat_ws(', ', 'function = ' || ` + function("oprcode") + `,
    'leftarg = ' || nullif(oprleft, 0)::regtype, 'rightarg = ' || nullif(oprright, 0)::regtype,
    'commutator = ' || ` + operator("o.oprcom") + `, 'negator = ' || ` + operator("o.oprnegate") + `,
    'restrict = ' || ` + function("oprrest") + `, 'join = ' || ` + function("oprjoin") + `,
    CASE WHEN oprcanhash THEN 'hashes' END, CASE WHEN oprcanmerge THEN 'merges' END))
FROM pg_operator o WHERE o.oid = ANY ($1) AND oprcode <> 0`,

	names.PgOpclass: `
SELECT c.oid, 'operator', opcnamespace, opcname, 'class for ' || amname, opcowner,
  format('CREATE OPERATOR CLASS %s.%I %sFOR TYPE %s USING %I AS %s', opcnamespace::regnamespace, opcname,
    CASE WHEN opcdefault THEN 'DEFAULT ' END, opcintype::regtype, amname, concat_ws(', ',
    (SELECT string_agg(format('OPERATOR %s %s', amopstrategy, amopopr::regoperator), ', ' ORDER BY amopstrategy) FROM pg_amop
     WHERE amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype AND amoppurpose = 's'),
    (SELECT string_agg(format('FUNCTION %s %s', amprocnum, amproc::regprocedure), ', ' ORDER BY amprocnum) FROM pg_amproc
     WHERE amprocfamily = opcfamily AND amproclefttype = opcintype AND amprocrighttype = opcintype),
    'STORAGE ' || nullif(opckeytype, 0)::regtype))
FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod WHERE c.oid = ANY ($1)`,

	names.PgCast: `
SELECT c.oid, 'operator', typnamespace, typname, 'cast to ' || casttarget::regtype, typowner,
  format('CREATE CAST (%s AS %s) %s%s', castsource::regtype, casttarget::regtype,
    CASE castmethod WHEN 'f' THEN 'WITH FUNCTION ' || castfunc::regprocedure WHEN 'i' THEN 'WITH INOUT' ELSE 'WITHOUT FUNCTION' END,
    CASE castcontext WHEN 'i' THEN ' AS IMPLICIT' WHEN 'a' THEN ' AS ASSIGNMENT' END)
FROM pg_cast c JOIN pg_type t ON t.oid = castsource WHERE c.oid = ANY ($1)`,

	names.PgCollation: `
SELECT c.oid, 'collation', collnamespace, collname, '', collowner, format('CREATE COLLATION %s.%I (%s)', collnamespace::regnamespace, collname,
  concat_ws(', ', CASE collprovider WHEN 'c' THEN format('lc_collate = %L, lc_ctype = %L', collcollate, collctype)
    ELSE format('provider = %s, locale = %L', CASE collprovider WHEN 'b' THEN 'builtin' ELSE 'icu' END,
                coalesce(j->>'colllocale', j->>'colliculocale', collcollate)) END,
    'rules = ' || quote_literal(j->>'collicurules'), CASE WHEN NOT collisdeterministic THEN 'deterministic = false' END))
FROM pg_collation c, to_jsonb(c) j WHERE c.oid = ANY ($1)`,

	names.PgTSDict: `
SELECT d.oid, 'text_search', dictnamespace, dictname, 'dictionary', dictowner,
  format('CREATE TEXT SEARCH DICTIONARY %s (template = %s.%I%s)', d.oid::regdictionary, tmplnamespace::regnamespace, tmplname, ', ' || dictinitoption)
FROM pg_ts_dict d JOIN pg_ts_template t ON t.oid = dicttemplate WHERE d.oid = ANY ($1)`,

	names.PgTSConfig: `
SELECT c.oid, 'text_search', cfgnamespace, cfgname, s.arguments, cfgowner, s.ddl
FROM pg_ts_config c JOIN pg_ts_parser p ON p.oid = cfgparser, LATERAL (
  SELECT '', format('CREATE TEXT SEARCH CONFIGURATION %s (parser = %s.%I)', c.oid::regconfig, prsnamespace::regnamespace, prsname)
  UNION ALL
  SELECT 'mapping for ' || alias, format('ALTER TEXT SEARCH CONFIGURATION %s ADD MAPPING FOR %I WITH %s', c.oid::regconfig, alias,
                                         string_agg(mapdict::regdictionary::text, ', ' ORDER BY mapseqno))
  FROM pg_ts_config_map JOIN ts_token_type(p.oid) ON tokid = maptokentype WHERE mapcfg = c.oid GROUP BY alias) s(arguments, ddl)
WHERE c.oid = ANY ($1)`,
}

func function(oid string) string {
	return `(SELECT format('%s.%I', f.pronamespace::regnamespace, f.proname) FROM pg_proc f WHERE f.oid = ` + oid + `)`
}

func operator(oid string) string {
	return `(SELECT format('OPERATOR(%s.%s)', x.oprnamespace::regnamespace, x.oprname) FROM pg_operator x WHERE x.oid = ` + oid + `)`
}

func (r *reader) readObjects(ctx context.Context) error {
	defined := map[names.Object][]catalog.Object{}
	for class, sql := range definitions {
		oids := slices.DeleteFunc(r.closure.oids(class), func(oid uint32) bool {
			object := names.Object{Class: class, OID: oid}
			return r.closure.implied[object] || (class == names.PgTrigger || class == names.PgRewrite) && !r.closure.fired[object]
		})
		if len(oids) == 0 {
			continue
		}
		if err := describe(ctx, r, `
			SELECT id, json_build_object('kind', kind, 'name', json_build_object('schema', nspname, 'name', name),
			                             'arguments', arguments, 'owner', pg_get_userbyid(owner), 'ddl', ddl)
			FROM (`+sql+`) d(id, kind, schema, name, arguments, owner, ddl) JOIN pg_namespace n ON n.oid = schema
			ORDER BY arguments COLLATE "C"`, oids, func(oid uint32, object *catalog.Object) {
			if object.DDL == "" {
				r.gap("definition of %s %s: it is written in C and belongs to no extension", object.Kind, object.Name)
				return
			}
			key := names.Object{Class: class, OID: oid}
			defined[key] = append(defined[key], *object)
		}); err != nil {
			return err
		}
	}
	r.listInOrder(defined)
	return nil
}

// listInOrder puts each object after those it depends on.
func (r *reader) listInOrder(defined map[names.Object][]catalog.Object) {
	needsTables := map[names.Object]bool{}
	var visit func(names.Object) bool
	visit = func(key names.Object) bool {
		if key.Class == names.PgClass && r.tables[key.OID] != nil {
			return true
		}
		if late, seen := needsTables[key]; seen {
			return late
		}
		needsTables[key] = false
		// Views come after the tables, even those that read none.
		late := len(defined[key]) > 0 && (defined[key][0].Kind == catalog.ViewObject || defined[key][0].Kind == catalog.TriggerObject)
		for _, needed := range r.closure.needs[key] {
			late = visit(needed) || late
		}
		needsTables[key] = late
		for _, object := range defined[key] {
			object.NeedsTables = late
			r.snapshot.Objects = append(r.snapshot.Objects, object)
		}
		return late
	}
	for _, key := range slices.SortedFunc(maps.Keys(defined), func(a, b names.Object) int {
		return cmp.Or(cmp.Compare(a.OID, b.OID), cmp.Compare(a.Class, b.Class))
	}) {
		visit(key)
	}
}
