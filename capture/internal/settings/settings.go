// Package settings knows which server parameters matter to a plan, and reads the
// values with which a role's sessions begin.
package settings

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// steering lists the core parameters that steer the planner, the executor or the
// reading of literals, besides those whose names begin with enable_ or geqo.
// pg_settings' categories would be shorter, but they are translated.
var steering = strings.Fields(`
	seq_page_cost random_page_cost cpu_tuple_cost cpu_index_tuple_cost cpu_operator_cost effective_cache_size
	parallel_setup_cost parallel_tuple_cost min_parallel_table_scan_size min_parallel_index_scan_size
	max_parallel_workers_per_gather max_parallel_workers max_worker_processes parallel_leader_participation
	force_parallel_mode debug_parallel_query
	jit jit_above_cost jit_inline_above_cost jit_optimize_above_cost jit_expressions jit_tuple_deforming
	constraint_exclusion cursor_tuple_fraction from_collapse_limit join_collapse_limit plan_cache_mode
	recursive_worktable_factor default_statistics_target gin_fuzzy_search_limit gin_pending_list_limit
	work_mem hash_mem_multiplier shared_buffers temp_buffers effective_io_concurrency synchronize_seqscans
	search_path row_security default_text_search_config TimeZone DateStyle IntervalStyle timezone_abbreviations
	standard_conforming_strings array_nulls transform_null_equals extra_float_digits bytea_output`)

// ofExtensions lists extensions' parameters. Until a session loads the library, pg_settings does not show them.
var ofExtensions = map[string]string{
	"pg_trgm.similarity_threshold": "pg_trgm", "pg_trgm.word_similarity_threshold": "pg_trgm",
	"pg_trgm.strict_word_similarity_threshold": "pg_trgm",
	"hnsw.ef_search": "vector", "hnsw.iterative_scan": "vector", "ivfflat.probes": "vector", "ivfflat.iterative_scan": "vector",
}

// Canonical returns a parameter's name as pg_settings spells it.
func Canonical(name string) string {
	for _, mixed := range []string{"TimeZone", "DateStyle", "IntervalStyle"} {
		if strings.EqualFold(name, mixed) {
			return mixed
		}
	}
	return strings.ToLower(name)
}

// Steers reports whether a core parameter can change a plan or the meaning of a statement.
func Steers(name string) bool {
	return !Custom(name) && (strings.HasPrefix(name, "enable_") || strings.HasPrefix(name, "geqo") || slices.Contains(steering, name))
}

// Custom reports whether a parameter belongs to an extension or an application.
func Custom(name string) bool { return strings.Contains(name, ".") }

// Extension returns the extension to which a custom parameter would belong.
func Extension(name string) string {
	if extension, ok := ofExtensions[name]; ok {
		return extension
	}
	prefix, _, _ := strings.Cut(name, ".")
	return prefix
}

// Defaults are the values with which a role's sessions begin in one database.
type Defaults struct {
	Values map[string]string
	Gaps   []string
}

// The queries run before any search_path is set, hence the qualified names.
const (
	currentSQL = `
SELECT name, pg_catalog.current_setting(name), source IN ('user', 'database user') AND session_user <> $1::name,
       pg_catalog.concat(boot_val, CASE WHEN unit = '8kB' THEN NULL ELSE unit END)
FROM pg_catalog.pg_settings WHERE name NOT LIKE '%.%' OR context = 'user' AND source <> 'default'
UNION ALL
SELECT name, value, false, '' FROM pg_catalog.unnest($2::text[]) name, pg_catalog.current_setting(name, true) value WHERE value <> ''`

	// overridesSQL lists ALTER ROLE and ALTER DATABASE settings, weakest first.
	overridesSQL = `
SELECT pg_catalog.unnest(setconfig) FROM pg_catalog.pg_db_role_setting
WHERE setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))
  AND setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = $1::name))
ORDER BY setrole <> 0, setdatabase <> 0`
)

// Read returns a role's defaults. The transaction's session must have set nothing yet.
func Read(ctx context.Context, tx pgx.Tx, role string) (*Defaults, error) {
	d := &Defaults{Values: map[string]string{}}
	var known []string
	for name := range ofExtensions {
		known = append(known, name)
	}
	// masked holds the parameters for which the capture role's own value hides the server's.
	masked := map[string]bool{}
	var name, value, builtIn string
	var own bool
	rows, _ := tx.Query(ctx, currentSQL, role, known)
	if _, err := pgx.ForEachRow(rows, []any{&name, &value, &own, &builtIn}, func() error {
		if Steers(name) || Custom(name) {
			d.Values[name] = value
			if own {
				d.Values[name], masked[name] = builtIn, true
			}
		}
		return nil
	}); err != nil {
		return nil, fmt.Errorf("reading settings: %w", err)
	}
	var isLogin bool
	if err := tx.QueryRow(ctx, `SELECT session_user = $1::name`, role).Scan(&isLogin); err != nil {
		return nil, fmt.Errorf("reading settings: %w", err)
	}
	rows, _ = tx.Query(ctx, overridesSQL, role)
	if _, err := pgx.ForEachRow(rows, []any{&value}, func() error {
		name, value, _ := strings.Cut(value, "=")
		name = Canonical(name)
		// The login's own values are in force already, under any options of its URL.
		if Steers(name) && !isLogin || Custom(name) || name == "role" {
			d.Values[name] = value
			delete(masked, name)
		}
		return nil
	}); err != nil {
		return nil, fmt.Errorf("reading settings: %w", err)
	}
	for name := range masked {
		d.Gaps = append(d.Gaps, fmt.Sprintf("setting %s: the capture role's own value hides the server's, so the built-in default is assumed", name))
	}
	slices.Sort(d.Gaps)
	return d, nil
}

// AddServerWide adds those of the named custom parameters that the server's
// configuration sets. No view lists them, so they can only be asked for by name.
func (d *Defaults) AddServerWide(ctx context.Context, tx pgx.Tx, wanted []string) error {
	wanted = slices.DeleteFunc(slices.Clone(wanted), func(name string) bool {
		_, known := d.Values[name]
		return known || !Custom(name)
	})
	if len(wanted) == 0 {
		return nil
	}
	var name, value string
	rows, _ := tx.Query(ctx, `SELECT name, value FROM unnest($1::text[]) name, current_setting(name, true) value WHERE value <> ''`, wanted)
	_, err := pgx.ForEachRow(rows, []any{&name, &value}, func() error {
		d.Values[name] = value
		return nil
	})
	return err
}
