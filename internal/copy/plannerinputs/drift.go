package plannerinputs

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// The kinds of object in the baseline.
const (
	tableKind      = "table"
	indexKind      = "index"
	statisticsKind = "statistics"
	settingsKind   = "settings"
)

// object compares one table, index or statistics object with its baseline.
type object struct {
	kind                 string
	name, table          catalog.Name
	added, dropped       bool
	pages, baselinePages int64
	figures, statistics  bool // whether they differ
	needsAnalyze         bool
}

func (o object) resized() bool { return !o.added && !o.dropped && o.pages != o.baselinePages }

// compare returns every object of production's tables, and the settings.
func compare(ctx context.Context, db *copydb.DB, record *copydb.Record) ([]object, error) {
	known := map[catalog.Name]bool{{}: true}
	for _, table := range record.Catalog.Tables {
		known[table.Name] = true
	}
	rows, _ := db.Admin.Query(ctx, `
		SELECT kind, schema, name, table_schema, table_name, b.pages IS NULL, n.pages IS NULL, coalesce(n.pages, 0), coalesce(b.pages, 0),
		       n.figures IS DISTINCT FROM b.figures, n.statistics IS DISTINCT FROM b.statistics, n.needs_analyze IS TRUE
		FROM pgrepro.copy_inputs() n FULL JOIN pgrepro.copy_baseline b USING (kind, schema, name, table_schema, table_name)
		ORDER BY table_schema, table_name, kind DESC, name`)
	var objects []object
	var o object
	_, err := pgx.ForEachRow(rows, []any{&o.kind, &o.name.Schema, &o.name.Name, &o.table.Schema, &o.table.Name,
		&o.added, &o.dropped, &o.pages, &o.baselinePages, &o.figures, &o.statistics, &o.needsAnalyze}, func() error {
		if known[o.table] {
			objects = append(objects, o)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("reading the planner's inputs: %w", err)
	}
	return objects, nil
}

// drift says how the object differs from its baseline, or returns "".
func (o object) drift() string {
	switch {
	case o.kind == settingsKind && o.figures:
		return "the database's settings have changed"
	case o.dropped:
		return ""
	case o.added:
		return fmt.Sprintf("%s %s is new, and has not been given its size and statistics", o.kind, o.name)
	case o.statistics:
		return fmt.Sprintf("the statistics of %s have changed", o.name)
	case o.resized():
		return fmt.Sprintf("%s %s has %d pages, not %d", o.kind, o.name, o.pages, o.baselinePages)
	case o.figures:
		return fmt.Sprintf("pg_class has other figures for %s", o.name)
	}
	return ""
}

// Report says how a copy differs from what synth built.
type Report struct {
	// Drift lists the planner's inputs that Restore would put back.
	Drift []string
	// Added and Missing list tables, indexes and statistics objects. Restore leaves those as they are.
	Added, Missing []string
}

// Inspect compares the copy with its baseline and with production's schema.
func Inspect(ctx context.Context, db *copydb.DB, record *copydb.Record) (Report, error) {
	var report Report
	objects, err := compare(ctx, db, record)
	if err != nil {
		return report, err
	}
	type key struct {
		kind string
		name catalog.Name
	}
	expected := []key{{kind: settingsKind}}
	for _, table := range record.Catalog.Tables {
		expected = append(expected, key{tableKind, table.Name})
		for _, index := range table.Indexes {
			if table.HoldsRows() {
				expected = append(expected, key{indexKind, IndexName(table, index)})
			}
		}
		for _, extended := range table.Extended {
			expected = append(expected, key{statisticsKind, extended.Name})
		}
	}
	missing := map[key]bool{}
	for _, k := range expected {
		missing[k] = true
	}
	for _, o := range objects {
		if o.dropped {
			continue
		}
		if !missing[key{o.kind, o.name}] {
			report.Added = append(report.Added, fmt.Sprintf("%s %s is not in production", o.kind, o.name))
		}
		delete(missing, key{o.kind, o.name})
		if drift := o.drift(); drift != "" {
			report.Drift = append(report.Drift, drift)
		}
	}
	for _, k := range expected {
		if missing[k] {
			report.Missing = append(report.Missing, fmt.Sprintf("production's %s %s is missing", k.kind, k.name))
		}
	}
	return report, nil
}
