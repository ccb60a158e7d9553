package buildcopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// ErrRefused says that the copy cannot be built in this target.
var ErrRefused = errors.New("nothing was written")

// OccupantsSQL selects a few of the objects that make a database not empty. Extensions may be installed beforehand.
const OccupantsSQL = `
SELECT nspname || '.' || name FROM (
  SELECT tableoid, oid, relnamespace, relname FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'S', 'f', 'c')
  UNION ALL SELECT tableoid, oid, pronamespace, proname FROM pg_proc
  UNION ALL SELECT tableoid, oid, typnamespace, typname FROM pg_type WHERE typtype IN ('e', 'd', 'r')) o(class, id, schema, name)
JOIN pg_namespace n ON n.oid = schema
WHERE nspname NOT LIKE 'pg\_%' AND nspname <> 'information_schema'
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = class AND objid = id AND deptype IN ('e', 'i'))
ORDER BY 1 LIMIT 3`

var (
	// harmless extensions need a superuser to install, but give their users only types, functions and indexes.
	harmless = strings.Fields(`bloom citus_columnar earthdistance h3 hll ip4r pg_bigm pg_uuidv7 postgis prefix rum semver vector`)
	// outgoing extensions reach beyond the database. A copy does without them.
	outgoing = strings.Fields(`adminpack aws_s3 dblink file_fdw http mysql_fdw oracle_fdw pg_cron pg_net plperlu plpython3u plsh pltclu postgres_fdw tds_fdw`)
)

// preflight checks a target without writing to it.
type preflight struct {
	db       *copydb.DB
	job      *Job
	snapshot *catalog.Snapshot

	lacks      []string
	extensions []catalog.Extension // to install
}

// Check refuses a database that is not empty, or that lacks something the copy needs, and
// warns of what may change plans. It returns the extensions to install.
func (j *Job) Check(ctx context.Context, db *copydb.DB) ([]catalog.Extension, error) {
	p := &preflight{db: db, job: j, snapshot: j.Workload.Catalog}
	for _, check := range []func(context.Context) error{p.names, p.server, p.empty, p.login, p.findExtensions, p.types, p.collations} {
		if err := check(ctx); err != nil {
			return nil, err
		}
	}
	if len(p.lacks) > 0 {
		return nil, fmt.Errorf("%w, because the target lacks:\n  %s", ErrRefused, strings.Join(p.lacks, "\n  "))
	}
	return p.extensions, nil
}

func (p *preflight) lack(format string, args ...any) {
	p.lacks = append(p.lacks, fmt.Sprintf(format, args...))
}

// names keeps the superuser's catalog updates away from the server's own tables.
func (p *preflight) names(context.Context) error {
	for _, table := range p.snapshot.Tables {
		if schema.Reserved(table.Name.Schema) {
			return fmt.Errorf("%w, because the capture holds the table %s, in a schema that is reserved", ErrRefused, table.Name)
		}
	}
	return nil
}

func (p *preflight) server(ctx context.Context) error {
	var have catalog.Database
	var standby bool
	err := p.db.Admin.QueryRow(ctx, `
		SELECT pg_is_in_recovery(), pg_encoding_to_char(encoding), datcollate, coalesce(j->>'datlocale', j->>'daticulocale', '')
		FROM pg_database d, to_jsonb(d) j WHERE datname = current_database()`).Scan(&standby, &have.Encoding, &have.Collate, &have.Locale)
	if err != nil {
		return err
	}
	switch major := p.db.Major; {
	case standby:
		return errors.New("the target is a standby, which cannot be written to")
	case major < catalog.OldestMajor:
		return fmt.Errorf("the target runs PostgreSQL %d; pgrepro needs %d or newer", major, catalog.OldestMajor)
	case major > catalog.NewestMajor:
		p.db.Warn("the target runs PostgreSQL %d, which is newer than any that this pgrepro knows", major)
	}
	if p.db.Major != p.snapshot.Major() {
		p.db.Warn("production runs PostgreSQL %d and the target %d, so plans may differ", p.snapshot.Major(), p.db.Major)
	}
	want := p.snapshot.Database
	switch {
	case want.Encoding == have.Encoding || want.Encoding == "":
	case have.Encoding == "UTF8":
		p.db.Warn("production's encoding is %s and the target's UTF8, so the widths of text may differ", want.Encoding)
	default:
		p.lack("the encoding %s: the database has %s", want.Encoding, have.Encoding)
	}
	// A private server has said already if it had to take another locale.
	if ours, theirs := cmp.Or(have.Locale, have.Collate), cmp.Or(want.Locale, want.Collate); !sameLocale(ours, theirs) && p.db.Server == nil {
		p.db.Warn("production's locale is %s and the target's %s, so plans and counts that depend on the order of text may differ", theirs, ours)
	}
	return nil
}

func sameLocale(a, b string) bool {
	spelling := strings.NewReplacer("-", "", "posix", "c")
	return spelling.Replace(strings.ToLower(a)) == spelling.Replace(strings.ToLower(b))
}

func (p *preflight) empty(ctx context.Context) error {
	occupants, err := p.db.Strings(ctx, OccupantsSQL)
	if err == nil && len(occupants) > 0 {
		return fmt.Errorf("the target is not empty (it has %s), and was left untouched: name an empty database", strings.Join(occupants, ", "))
	}
	return err
}

func (p *preflight) login(ctx context.Context) error {
	admits, err := p.db.AdmitsNewRoles(ctx)
	if err == nil && !admits {
		p.lack("a line in pg_hba.conf that lets a new role log in by password or trust; the captured SQL never runs as a superuser")
	}
	return err
}

func (p *preflight) findExtensions(ctx context.Context) error {
	for _, extension := range p.snapshot.Extensions {
		var trusted bool
		var installedIn string
		err := p.db.Admin.QueryRow(ctx, `
			SELECT trusted OR NOT superuser, coalesce((SELECT nspname FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = $1), '')
			FROM pg_available_extensions a JOIN pg_available_extension_versions v ON v.name = a.name AND version = default_version
			WHERE a.name = $1`, extension.Name).Scan(&trusted, &installedIn)
		allowed := slices.Contains(p.job.AllowExtensions, extension.Name)
		switch {
		case err != nil && !errors.Is(err, pgx.ErrNoRows):
			return err
		case installedIn == extension.Schema:
		case installedIn != "":
			p.lack("the extension %s in schema %s: it is installed in %s", extension.Name, extension.Schema, installedIn)
		case slices.Contains(outgoing, extension.Name) && !allowed:
			p.db.Warn("the extension %s is left out, because it reaches beyond the database", extension.Name)
		case err != nil:
			p.lack("the extension %s", extension.Name)
		case trusted || allowed || slices.Contains(harmless, extension.Name):
			p.extensions = append(p.extensions, extension)
		default:
			p.lack("leave to install the extension %[1]s, which PostgreSQL does not mark as trusted: give --allow-extension %[1]s", extension.Name)
		}
	}
	return nil
}

func (p *preflight) types(ctx context.Context) error {
	if slices.ContainsFunc(p.snapshot.Extensions, func(e catalog.Extension) bool { return e.Schema == "pg_catalog" }) {
		return nil // it may bring them
	}
	var builtIn []string
	for _, t := range p.snapshot.Types {
		if t.Name.Schema == "pg_catalog" {
			builtIn = append(builtIn, t.Name.Name)
		}
	}
	missing, err := p.db.Strings(ctx, `SELECT unnest($1::text[]) EXCEPT SELECT typname::text FROM pg_type ORDER BY 1`, builtIn)
	for _, name := range missing {
		p.lack("the type %s", name)
	}
	return err
}

func (p *preflight) collations(ctx context.Context) error {
	named := map[string]bool{}
	own := map[string]bool{}
	for _, object := range p.snapshot.Objects {
		noteCollations(named, object.DDL)
		if object.Kind == catalog.CollationObject {
			own[object.Name.Name] = true
			if err := p.locale(ctx, object); err != nil {
				return err
			}
		}
	}
	for _, table := range p.snapshot.Tables {
		for _, column := range table.Columns {
			named[column.Collation.Name] = true
		}
		for _, index := range table.Indexes {
			noteCollations(named, index.Definition)
		}
	}
	for _, query := range p.job.Workload.Queries {
		noteCollations(named, query.SQL)
	}
	maps.DeleteFunc(named, func(name string, _ bool) bool { return name == "" || own[name] })
	missing, err := p.db.Strings(ctx, `SELECT name FROM unnest($1::text[]) name WHERE to_regcollation(quote_ident(name)) IS NULL`, slices.Sorted(maps.Keys(named)))
	for _, name := range missing {
		p.lack("the collation %s", name)
	}
	return err
}

// noteCollations adds the names that follow COLLATE in SQL.
func noteCollations(named map[string]bool, sql string) {
	tokens, _ := sqltext.Tokens(sql) // the server will say what is wrong
	for i, token := range tokens {
		if i == 0 || token.GetToken() != pg.Token_IDENT || i+1 < len(tokens) && tokens[i+1].GetToken() == pg.Token_ASCII_46 {
			continue
		}
		if tokens[i-1].GetToken() == pg.Token_COLLATE || i >= 3 && tokens[i-1].GetToken() == pg.Token_ASCII_46 && tokens[i-3].GetToken() == pg.Token_COLLATE {
			name := sql[token.GetStart():token.GetEnd()]
			if quoted, ok := strings.CutPrefix(name, `"`); ok {
				named[strings.ReplaceAll(strings.TrimSuffix(quoted, `"`), `""`, `"`)] = true
			} else {
				named[strings.ToLower(name)] = true
			}
		}
	}
}

// locale tries the locale of a user's collation, in a statement of its own making that it rolls back.
func (p *preflight) locale(ctx context.Context, collation catalog.Object) error {
	tree, err := sqltext.Parse(collation.DDL)
	if err != nil || len(tree.GetStmts()) == 0 {
		return nil // creating it will say what is wrong
	}
	var options []string
	for _, node := range tree.GetStmts()[0].GetStmt().GetDefineStmt().GetDefinition() {
		option := node.GetDefElem()
		value := option.GetArg().GetString_().GetSval()
		if names := option.GetArg().GetTypeName().GetNames(); len(names) > 0 {
			value = names[0].GetString_().GetSval()
		}
		if slices.Contains([]string{"provider", "locale", "lc_collate", "lc_ctype"}, option.GetDefname()) {
			options = append(options, option.GetDefname()+" = "+catalog.Literal(value))
		}
	}
	tx, err := p.db.Admin.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }()
	if _, err = tx.Exec(ctx, "CREATE COLLATION pg_temp.probe ("+strings.Join(options, ", ")+")"); sqlstate.Of(err) != "" {
		p.lack("the locale of the collation %s (%s)", collation.Name, strings.Join(options, ", "))
		return nil
	}
	return err
}
