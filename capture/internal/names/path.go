package names

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Path returns the schemas in which names are looked up under that search_path, if any of the roles is current.
func Path(searchPath string, roles ...string) []string {
	var path []string
	for _, schema := range catalog.SplitIdentifiers(searchPath, ',') {
		if schema == "$user" {
			path = append(path, roles...)
		} else if schema != "" {
			path = append(path, schema)
		}
	}
	if !slices.Contains(path, "pg_catalog") {
		path = append([]string{"pg_catalog"}, path...)
	}
	return path
}

// UsableFirst moves to the end of a path the schemas that the server skips, since the role may not use them.
func UsableFirst(ctx context.Context, tx pgx.Tx, path []string, role string) (ordered []string, err error) {
	err = tx.QueryRow(ctx, `
		SELECT ARRAY(SELECT name FROM unnest($1::text[]) WITH ORDINALITY p(name, n)
		  ORDER BY EXISTS (SELECT FROM pg_namespace s, pg_roles r WHERE nspname = name AND rolname = $2 AND NOT has_schema_privilege(r.oid, s.oid, 'USAGE')), n)`,
		path, role).Scan(&ordered)
	return ordered, err
}

// Configured returns the value that a function's SET clauses give to a setting.
func Configured(config []string, name string) (value string, set bool) {
	for _, setting := range config {
		if value, ok := strings.CutPrefix(setting, name+"="); ok {
			return value, true
		}
	}
	return "", false
}
