package guard

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// pureExtensions are those whose STABLE functions only compute. Others', such as
// tablefunc's crosstab, run SQL that is handed to them as a string.
var pureExtensions = strings.Fields(`btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn ltree
	pg_trgm postgis seg unaccent vector`)

// readsAnyType lists the built-in functions that take a type as a value, and run its checks.
var readsAnyType = strings.Fields(`domain_in record_in array_in range_in multirange_in pg_input_is_valid pg_input_error_info`)

const unparsable = "it reaches a definition that cannot be parsed"

type function struct {
	BuiltIn                                 bool
	Schema, Name, Language, Kind, Extension string
	Volatility                              string
	// Definer is the owner of a SECURITY DEFINER function.
	Definer string
	// Body is text. It is set beside a Tree only if it reads settings.
	Body, Tree string
	Defaults   string
	Config     []string
	Types      []uint32
	// Generic is set if it takes a value of any type, and may make another of that type.
	Generic bool
	// Parts are the functions that an aggregate is made of.
	Parts []uint32
}

// functionsSQL calls a table sampling method IMMUTABLE: it is marked VOLATILE, but only picks rows.
var functionsSQL = `
SELECT p.oid < 16384, nspname::text, proname::text, lanname::text, prokind::text,
  coalesce((SELECT extname::text FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
            WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e'), ''),
  CASE prorettype WHEN 'tsm_handler'::regtype THEN 'i' ELSE provolatile::text END,
  CASE WHEN prosecdef THEN pg_get_userbyid(proowner)::text ELSE '' END,
  CASE WHEN ` + readsSettings("tree") + ` THEN pg_get_functiondef(p.oid) WHEN lanname = 'sql' THEN prosrc ELSE '' END, tree,
  coalesce(proargdefaults::text, ''), proconfig, coalesce(proallargtypes, proargtypes::oid[]) || prorettype,
  proargtypes::oid[] && '{anyelement, anynonarray, anycompatible, anycompatiblenonarray}'::regtype[]::oid[],
  (SELECT ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggserialfn, aggdeserialfn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[]
   FROM pg_aggregate WHERE aggfnoid = p.oid)
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang,
  coalesce(CASE WHEN p.oid >= 16384 AND prosrc = '' THEN to_jsonb(p)->>'prosqlbody' END, '') tree
WHERE p.oid = ANY ($1) ORDER BY p.oid`

func (c *checker) followFunctions(ctx context.Context, at scope, oids []uint32) error {
	rows, _ := c.tx.Query(ctx, functionsSQL, oids)
	functions, err := pgx.CollectRows(rows, pgx.RowToStructByPos[function])
	for _, f := range functions {
		c.judge(at, f)
	}
	return err
}

func (c *checker) judge(at scope, f function) {
	name := f.Schema + "." + f.Name
	compiled := f.Language == "c" || f.Language == "internal"
	if !f.BuiltIn {
		c.addObjects(at, names.PgType, f.Types...)
		if !c.allowed(f) {
			defaults := at.through("function " + name)
			defaults.whilePlanning = true
			c.addTree(defaults, f.Defaults)
		}
	}
	c.builds = c.builds || f.Generic && !at.folded && c.byName
	c.printsJSON = c.printsJSON || strings.Contains(f.Name, "json")
	switch {
	case at.folded && (f.BuiltIn || f.Language != "sql"):
	case f.BuiltIn && (f.Name == "set_config" || strings.Contains(f.Name, "advisory")):
		// These undo the re-run's own protection, or block the application. No allow list lifts that.
		c.forbidRunning(at, "it calls "+f.Name)
	case c.allowed(f):
	case f.BuiltIn && f.Volatility == "v":
		c.forbidRunning(at, "it calls the volatile function "+f.Name)
	case f.BuiltIn && (f.Name == "txid_current" || f.Name == "pg_current_xact_id" || strings.Contains(f.Name, "_to_xml")):
		c.forbidPlanning(at, "it calls "+f.Name+", which is marked STABLE but has effects or runs other queries")
	case f.BuiltIn && slices.Contains(readsAnyType, f.Name):
		c.forbidPlanning(at, "it calls "+f.Name+", which runs the checks of a type that is not known beforehand")
	case f.BuiltIn:
	case f.Kind == "a":
		c.addObjects(at, names.PgProc, f.Parts...)
	case f.Language == "sql":
		c.followBody(at, f)
	case compiled && f.Extension != "" && f.Volatility == "v":
		c.forbidRunning(at, "it calls the volatile function "+name)
	case compiled && f.Extension != "" && (f.Volatility == "i" || slices.Contains(pureExtensions, f.Extension)):
	default:
		c.forbidPlanning(at, "it calls the "+f.Language+" function "+name+", which is not on the allow list")
	}
}

func (c *checker) allowed(f function) bool {
	return slices.ContainsFunc(c.subject.Allowed, func(entry string) bool {
		parts := catalog.SplitIdentifiers(entry, '.')
		if len(parts) == 1 {
			return parts[0] == f.Name
		}
		return parts[0] == f.Schema && (parts[1] == f.Name || parts[1] == "*")
	})
}

func (c *checker) followBody(at scope, f function) {
	at = at.through("function " + f.Schema + "." + f.Name)
	at.whilePlanning, at.writes = true, false
	if f.Definer != "" {
		at = at.as(f.Definer)
	}
	for _, setting := range []string{session.Role, session.Authorization} {
		if role, set := names.Configured(f.Config, setting); set {
			at = at.as(role)
		}
	}
	if path, set := names.Configured(f.Config, "search_path"); set {
		at.searchPath = path
	}
	if _, set := names.Configured(f.Config, "standard_conforming_strings"); set {
		at.looseStrings = true
	}
	c.runsIn(at)
	if f.Tree != "" {
		c.noteSettings(f.Body)
		c.addTree(at, f.Tree)
		return
	}
	tree, err := sqltext.Parse(f.Body)
	switch {
	case err != nil:
		c.forbidPlanning(at, unparsable)
	case slices.ContainsFunc(tree.GetStmts(), func(s *pg.RawStmt) bool { return s.Stmt.GetSelectStmt() == nil }):
		c.forbidPlanning(at, "it runs a statement that is not a SELECT")
	default:
		c.addText(at, f.Body, tree)
	}
}
