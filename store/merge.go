package store

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// merge joins workloads of one database. Of each table, type, object and setting the newest reading wins.
func merge(parts []*workload.Workload) (*workload.Workload, error) {
	if names := databaseNames(parts); len(names) > 1 {
		return nil, fmt.Errorf("the queries come from %d databases (%s), and a copy holds one; choose it with --database",
			len(names), strings.Join(names, ", "))
	}
	// Newest first: its objects are in dependency order, and older ones can only depend on what precedes them.
	slices.SortStableFunc(parts, func(a, b *workload.Workload) int { return b.Catalog.TakenAt.Compare(a.Catalog.TakenAt) })
	newest := parts[0].Catalog
	merged := &catalog.Snapshot{
		TakenAt: newest.TakenAt, ServerVersion: newest.ServerVersion, Database: newest.Database, Settings: newest.Settings,
	}
	result := &workload.Workload{Catalog: merged}
	for _, part := range parts {
		from := part.Catalog
		merged.Extensions = addMissing(merged.Extensions, from.Extensions, func(e catalog.Extension) string { return e.Name })
		merged.Types = addMissing(merged.Types, from.Types, func(t catalog.Type) string { return t.Name.SQL() })
		merged.Objects = addMissing(merged.Objects, from.Objects, func(o catalog.Object) string {
			return string(o.Kind) + o.Name.SQL() + o.Arguments
		})
		merged.Roles = addMissing(merged.Roles, from.Roles, func(r catalog.Role) string { return r.Name })
		merged.Gaps = addMissing(merged.Gaps, from.Gaps, func(gap string) string { return gap })
		result.Notes = append(result.Notes, part.Notes...)
		if from.Major() != newest.Major() {
			result.Notes = append(result.Notes, fmt.Sprintf(
				"some queries were captured on PostgreSQL %d, and the newest on %d", from.Major(), newest.Major()))
		}
		for _, query := range part.Queries {
			keepSettings(query, from.Settings, merged.Settings)
		}
	}
	result.Queries = mergeQueries(parts)
	var notes []string
	merged.Tables, notes = mergeTables(parts)
	result.Notes = addMissing(nil, append(result.Notes, notes...), func(note string) string { return note })
	return result, nil
}

func databaseNames(parts []*workload.Workload) []string {
	names := map[string]bool{}
	for _, part := range parts {
		names[part.Catalog.Database.Name] = true
	}
	return slices.Sorted(maps.Keys(names))
}

func addMissing[T any](have, more []T, key func(T) string) []T {
	seen := map[string]bool{}
	for _, item := range have {
		seen[key(item)] = true
	}
	for _, item := range more {
		if !seen[key(item)] {
			seen[key(item)] = true
			have = append(have, item)
		}
	}
	return have
}

// keepSettings lets a query go on running under its own snapshot's settings.
func keepSettings(query *workload.Query, own, merged map[string]string) {
	for name, value := range own {
		if _, set := query.Session.Settings[name]; !set && merged[name] != value {
			if query.Session.Settings == nil {
				query.Session.Settings = map[string]string{}
			}
			query.Session.Settings[name] = value
		}
	}
}

// mergeQueries adds up a query that several proxies saw, and keeps its best sample.
func mergeQueries(parts []*workload.Workload) []*workload.Query {
	byID := map[string]*workload.Query{}
	for _, part := range parts {
		for _, query := range part.Queries {
			other := byID[query.ID]
			if other == nil {
				byID[query.ID] = query
				continue
			}
			if query.CapturedAt.Equal(other.CapturedAt) { // one store, exported twice
				other.Calls, other.Total = max(other.Calls, query.Calls), max(other.Total, query.Total)
				other.Worst = max(other.Worst, query.Worst)
				continue
			}
			if cmp.Or(cmp.Compare(planQuality(query), planQuality(other)), cmp.Compare(query.Worst, other.Worst)) <= 0 {
				query, other = other, query
			}
			query.Calls, query.Total = query.Calls+other.Calls, query.Total+other.Total
			query.Worst = max(query.Worst, other.Worst)
			byID[query.ID] = query
		}
	}
	return slices.SortedFunc(maps.Values(byID), func(a, b *workload.Query) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.ID, b.ID))
	})
}

func mergeTables(parts []*workload.Workload) (tables []*catalog.Table, notes []string) {
	position, differs := map[catalog.Name]int{}, map[catalog.Name]bool{}
	for _, part := range parts {
		for _, table := range part.Catalog.Tables {
			if table.TakenAt.IsZero() {
				table.TakenAt = part.Catalog.TakenAt
			}
			at, seen := position[table.Name]
			if !seen {
				position[table.Name], tables = len(tables), append(tables, table)
				continue
			}
			if !reflect.DeepEqual(steadyPart(tables[at]), steadyPart(table)) {
				differs[table.Name] = true
			}
			if table.TakenAt.After(tables[at].TakenAt) {
				tables[at] = table
			}
		}
	}
	var kept []*catalog.Table
	for _, table := range tables {
		if parent, ok := detachedFrom(table, tables, position); ok {
			notes = append(notes, fmt.Sprintf("%s is left out: the newest snapshot of %s no longer has it", table.Name, parent))
			continue
		}
		if kept = append(kept, table); differs[table.Name] {
			notes = append(notes, fmt.Sprintf("the snapshots of %s differ; the newest, of %s, is used",
				table.Name, table.TakenAt.UTC().Format(time.RFC3339)))
		}
	}
	return kept, notes
}

// detachedFrom finds an ancestor that was read later than a partition. A snapshot
// holds whole partition trees, so the partition was dropped or detached in between.
func detachedFrom(table *catalog.Table, tables []*catalog.Table, position map[catalog.Name]int) (catalog.Name, bool) {
	for range tables { // bounds a cycle
		if table.PartitionBound == "" || len(table.Parents) == 0 {
			break
		}
		at, ok := position[table.Parents[0]]
		if !ok {
			break
		}
		if tables[at].TakenAt.After(table.TakenAt) {
			return tables[at].Name, true
		}
		table = tables[at]
	}
	return catalog.Name{}, false
}
