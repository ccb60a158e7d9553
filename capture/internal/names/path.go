package names

import (
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Path returns the schemas in which a role looks for names under that search_path.
func Path(searchPath, role string) []string {
	var path []string
	explicit := false
	for _, schema := range catalog.SplitIdentifiers(searchPath, ',') {
		if schema == "$user" {
			schema = role
		}
		explicit = explicit || schema == "pg_catalog"
		if schema != "" {
			path = append(path, schema)
		}
	}
	if !explicit {
		path = append([]string{"pg_catalog"}, path...)
	}
	return path
}

// FunctionPath returns the path in force inside a function that has these SET clauses.
func FunctionPath(config, callers []string, role string) []string {
	for _, setting := range config {
		if value, ok := strings.CutPrefix(setting, "search_path="); ok {
			return Path(value, role)
		}
	}
	return callers
}
