package guard

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// pureExtensions are those whose STABLE functions only compute. Others', such as
// tablefunc's crosstab, run SQL that is handed to them as a string.
var pureExtensions = strings.Fields(`btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn ltree
	pg_trgm postgis seg unaccent vector`)

type function struct {
	BuiltIn                                 bool
	Schema, Name, Language, Kind, Extension string
	Volatility                              string
	Body                                    string
	// Definition is set if the body is kept as a parse tree.
	Definition string
	Defaults   string
	Config     []string
	Types      []uint32
	// Parts are the functions that an aggregate is made of.
	Parts []uint32
}

// functionsSQL calls a table sampling method IMMUTABLE: it is marked VOLATILE, but only picks rows.
const functionsSQL = `
SELECT p.oid < 16384, nspname::text, proname::text, lanname::text, prokind::text,
  coalesce((SELECT extname::text FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
            WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e'), ''),
  CASE prorettype WHEN 'tsm_handler'::regtype THEN 'i' ELSE provolatile::text END, prosrc,
  CASE WHEN p.oid >= 16384 AND lanname = 'sql' AND prosrc = '' THEN pg_get_functiondef(p.oid) ELSE '' END,
  coalesce(pg_get_expr(proargdefaults, 0), ''), proconfig, proargtypes::oid[] || prorettype,
  (SELECT ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggserialfn, aggdeserialfn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[]
   FROM pg_aggregate WHERE aggfnoid = p.oid)
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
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
	}
	switch {
	case f.BuiltIn && (f.Name == "set_config" || strings.Contains(f.Name, "advisory")):
		// These undo the re-run's own protection, or block the application. No allow list lifts that.
		c.forbidRunning(at, "it calls "+f.Name)
	case c.allowed(f):
	case f.BuiltIn && f.Volatility == "v":
		c.forbidRunning(at, "it calls the volatile function "+f.Name)
	case f.BuiltIn && (f.Name == "txid_current" || f.Name == "pg_current_xact_id" || strings.Contains(f.Name, "_to_xml")):
		c.forbidPlanning(at, "it calls "+f.Name+", which is marked STABLE but has effects or runs other queries")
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
	// A body's names are looked up along the session's path, wherever the call is.
	callers := c.subject.Path
	if at.callers != nil {
		callers = at.callers
	}
	path := names.FunctionPath(f.Config, callers, c.subject.Role)
	inside := scope{path: path, callers: path, via: "function " + f.Schema + "." + f.Name, inFunction: true}
	if f.Defaults != "" {
		c.addSQL(inside.printed(inside.via), "SELECT "+f.Defaults)
	}
	if f.Definition != "" {
		c.addSQL(inside.printed(inside.via), f.Definition)
		return
	}
	tree, _ := sqltext.Parse(f.Body) // addSQL reports a failure
	if slices.ContainsFunc(tree.GetStmts(), func(s *pg.RawStmt) bool { return s.Stmt.GetSelectStmt() == nil }) {
		c.forbidPlanning(inside, "it runs a statement that is not a SELECT")
	}
	c.addSQL(inside, f.Body)
}
