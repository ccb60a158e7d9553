// Package snapshot reads what the catalogs say about the objects that a statement
// needs: definitions, statistics and sizes. It reads no table.
//
// It first finds the set of objects (closure.go), then describes them with
// set-based queries. Columns that only some server
// versions have are read through to_jsonb, so one text serves every version.
package snapshot

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Request says where the search for objects starts.
type Request struct {
	Refs []names.Ref
	Path []string // the schemas in which Refs are looked up
	// Objects are known by OID: the relations that a run locked, the types of parameters.
	Objects []names.Object
	// Written are the tables that the statement changes, whose triggers and rules are needed. Deletes also needs the tables that refer to them.
	Written []names.Ref
	Deletes bool
	// Roles ran the statement. There is at least one, and the first was current.
	Roles     []string
	AllTables bool
}

type reader struct {
	tx       pgx.Tx
	request  Request
	closure  *closure
	snapshot *catalog.Snapshot

	tables  map[uint32]*catalog.Table
	indexes map[uint32]*catalog.Index
}

// Take reads a snapshot, without its settings, in a transaction that side.Conn.Catalog began.
func Take(ctx context.Context, tx pgx.Tx, request Request) (*catalog.Snapshot, error) {
	r := &reader{
		tx: tx, request: request, closure: newClosure(), snapshot: &catalog.Snapshot{Tables: []*catalog.Table{}},
		tables: map[uint32]*catalog.Table{}, indexes: map[uint32]*catalog.Index{},
	}
	for _, step := range []struct {
		what string
		read func(context.Context) error
	}{
		{"the database's properties", r.readDatabase},
		{"dependencies", r.findObjects},
		{"tables", r.readTables},
		{"columns", r.readColumns},
		{"constraints", r.readConstraints},
		{"indexes", r.readIndexes},
		{"policies", r.readPolicies},
		{"types", r.readTypes},
		{"statistics", r.readStats},
		{"extended statistics", r.readExtended},
		{"definitions", r.readObjects},
		{"extensions", r.readExtensions},
		{"roles", r.readRoles},
		{"the catalogs again", r.checkNoneDropped},
	} {
		if err := step.read(ctx); err != nil {
			return nil, fmt.Errorf("reading %s: %w", step.what, err)
		}
	}
	slices.Sort(r.snapshot.Gaps)
	return r.snapshot, nil
}

// checkNoneDropped finds objects that went while they were read, for which the
// functions that print definitions return NULL. Those see the present, not the transaction's view.
func (r *reader) checkNoneDropped(ctx context.Context) error {
	var dropped bool
	err := r.tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class WHERE oid = ANY ($1) AND pg_table_is_visible(oid) IS NULL)
		OR EXISTS (SELECT FROM pg_proc WHERE oid = ANY ($2) AND pg_function_is_visible(oid) IS NULL)`,
		r.closure.oids(names.PgClass), r.closure.oids(names.PgProc)).Scan(&dropped)
	for _, table := range r.snapshot.Tables {
		dropped = dropped || slices.ContainsFunc(table.Constraints, func(c catalog.Constraint) bool { return c.Definition == "" })
	}
	if err == nil && dropped {
		return side.ErrChanged
	}
	return err
}

func (r *reader) gap(format string, args ...any) {
	r.snapshot.Gaps = append(r.snapshot.Gaps, fmt.Sprintf(format, args...))
}

// describe runs a query whose rows are an OID and a JSON object in the shape of T.
func describe[T any](ctx context.Context, r *reader, sql string, oids []uint32, visit func(uint32, *T)) error {
	var oid uint32
	var value *T
	return r.each(ctx, sql, []any{oids}, []any{&oid, &value}, func() {
		visit(oid, value)
		value = nil
	})
}

// nameJSON returns SQL for the catalog.Name of the row of a catalog that has that OID.
func nameJSON(table, prefix, oid string) string {
	return fmt.Sprintf(`(SELECT json_build_object('schema', ns.nspname, 'name', named.%[2]sname)
		FROM %[1]s named JOIN pg_namespace ns ON ns.oid = named.%[2]snamespace WHERE named.oid = %[3]s)`, table, prefix, oid)
}

func relationName(oid string) string  { return nameJSON("pg_class", "rel", oid) }
func typeName(oid string) string      { return nameJSON("pg_type", "typ", oid) }
func collationName(oid string) string { return nameJSON("pg_collation", "coll", oid) }

const databaseSQL = `
SELECT now(), current_setting('server_version_num')::int, json_build_object(
  'name', datname, 'encoding', pg_encoding_to_char(encoding), 'collate', datcollate, 'ctype', datctype,
  'locale_provider', CASE j->>'datlocprovider' WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
  'locale', coalesce(j->>'datlocale', j->>'daticulocale'))
FROM pg_database d, to_jsonb(d) j WHERE datname = current_database()`

func (r *reader) readDatabase(ctx context.Context) error {
	s := r.snapshot
	err := r.tx.QueryRow(ctx, databaseSQL).Scan(&s.TakenAt, &s.ServerVersion, &s.Database)
	s.TakenAt = s.TakenAt.UTC()
	return err
}

func (r *reader) readExtensions(ctx context.Context) error {
	return describe(ctx, r, `
		SELECT e.oid, json_build_object('name', extname, 'schema', nspname, 'version', extversion)
		FROM pg_extension e JOIN pg_namespace n ON n.oid = extnamespace WHERE e.oid = ANY ($1) ORDER BY e.oid`,
		r.closure.oids(names.PgExtension), func(_ uint32, extension *catalog.Extension) {
			r.snapshot.Extensions = append(r.snapshot.Extensions, *extension)
		})
}

// rolesSQL counts only the memberships that pass on privileges, as policies do.
const rolesSQL = `
WITH RECURSIVE needed(oid) AS (
  SELECT oid FROM pg_roles WHERE rolname = ANY ($1::text[])
  UNION SELECT roleid FROM needed JOIN pg_auth_members ON member = needed.oid WHERE roleid >= 16384
)
SELECT json_build_object('name', rolname, 'bypass_rls', rolsuper OR rolbypassrls, 'member_of',
  (SELECT json_agg(DISTINCT pg_get_userbyid(roleid)) FROM pg_auth_members
   WHERE member = r.oid AND roleid >= 16384 AND pg_has_role(r.oid, roleid, 'USAGE')))
FROM needed JOIN pg_roles r USING (oid) ORDER BY rolname`

func (r *reader) readRoles(ctx context.Context) (err error) {
	roles := slices.Clone(r.request.Roles)
	for _, table := range r.snapshot.Tables {
		roles = append(roles, table.Owner)
		for _, policy := range table.Policies {
			roles = append(roles, policy.Roles...)
		}
	}
	for _, object := range r.snapshot.Objects {
		roles = append(roles, object.Owner)
	}
	slices.Sort(roles)
	rows, _ := r.tx.Query(ctx, rolesSQL, slices.Compact(roles))
	r.snapshot.Roles, err = pgx.CollectRows(rows, pgx.RowTo[catalog.Role])
	return err
}
