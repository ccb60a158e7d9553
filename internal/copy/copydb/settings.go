package copydb

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// DefaultSearchPath is PostgreSQL's own.
const DefaultSearchPath = `"$user", public`

// allowedSettings steer the planner, the executor or the reading of literals, and nothing else.
var allowedSettings = strings.Fields(`
	array_nulls backslash_quote bytea_output constraint_exclusion cursor_tuple_fraction datestyle
	debug_parallel_query default_statistics_target default_text_search_config effective_cache_size
	effective_io_concurrency extra_float_digits force_parallel_mode from_collapse_limit
	gin_fuzzy_search_limit gin_pending_list_limit hash_mem_multiplier intervalstyle io_combine_limit
	join_collapse_limit lc_monetary lc_numeric lc_time maintenance_io_concurrency max_parallel_workers
	max_parallel_workers_per_gather min_parallel_index_scan_size min_parallel_table_scan_size
	parallel_leader_participation plan_cache_mode recursive_worktable_factor row_security search_path
	standard_conforming_strings synchronize_seqscans temp_buffers timezone timezone_abbreviations
	transform_null_equals work_mem xmloption jit jit_expressions jit_tuple_deforming
	hnsw.ef_search hnsw.iterative_scan ivfflat.probes ivfflat.iterative_scan`)

// modules are prefixes under which a setting may be a loadable module's, and so a privileged one.
var modules = strings.Fields(`anon auth_delay auto_explain basebackup_to_shell basic_archive citus credcheck cron
	http isn passwordcheck pgaudit pgcrypto pglogical pgrepro pgsodium pljava plperl plpgsql plpython3u plr pltcl plv8
	postgis postgres_fdw sepgsql set_user supautils timescaledb vault`)

// Allowed reports whether a captured setting may be applied to a copy. Besides a fixed list,
// that holds for an application's own variables, such as app.tenant, which policies read.
func Allowed(name string) bool {
	name = strings.ToLower(name)
	if strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_.") != "" {
		return false
	}
	if slices.Contains(allowedSettings, name) {
		return true
	}
	if prefix, _, custom := strings.Cut(name, "."); custom {
		return prefix == "pg_trgm" || !strings.HasPrefix(prefix, "pg_") && !slices.Contains(modules, prefix)
	}
	return strings.HasPrefix(name, "enable_") || strings.HasPrefix(name, "geqo") ||
		strings.HasSuffix(name, "_cost") && !strings.Contains(name, "vacuum")
}

// SearchPath returns the copy's equivalent of a search_path that user had.
func (r *Record) SearchPath(path, user string) string {
	schemas := splitPath(path)
	if i := slices.Index(schemas, "$user"); i >= 0 && user != "" && r.hasSchema(user) {
		schemas[i] = user
	}
	if r.Clock.IsZero() {
		return catalog.QuoteAll(schemas)
	}
	// Left unnamed, pg_catalog would come first and hide the pinned clock.
	if !slices.Contains(schemas, "pg_catalog") {
		schemas = slices.Insert(schemas, 0, "pg_catalog")
	}
	return catalog.QuoteAll(slices.Insert(schemas, 0, "pgrepro"))
}

func (r *Record) hasSchema(name string) bool {
	return slices.ContainsFunc(r.Catalog.Tables, func(t *catalog.Table) bool { return t.Name.Schema == name }) ||
		slices.ContainsFunc(r.Catalog.Objects, func(o catalog.Object) bool { return o.Name.Schema == name })
}

func splitPath(path string) []string {
	return slices.DeleteFunc(catalog.SplitIdentifiers(path, ','), func(schema string) bool { return schema == "" })
}

// SetSettings returns the step that puts the record's settings on the database, where every new session finds them.
func SetSettings(record *Record) Step {
	var sql strings.Builder
	for _, name := range slices.Sorted(maps.Keys(record.Settings)) {
		value := catalog.Literal(record.Settings[name])
		if schemas := splitPath(record.Settings[name]); name == "search_path" && len(schemas) > 0 {
			for i, schema := range schemas {
				schemas[i] = catalog.Literal(schema)
			}
			value = strings.Join(schemas, ", ")
		}
		fmt.Fprintf(&sql, "SELECT pgrepro.copy_set(%s, %s);\n", catalog.Literal(name), catalog.Literal(value))
	}
	return Step{Admin: true, What: "applying production's settings", SQL: sql.String()}
}
