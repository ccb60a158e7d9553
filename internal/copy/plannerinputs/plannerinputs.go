// Package plannerinputs writes what the planner reads into a copy: the lengths of files, the
// visibility map, statistics, pg_class and settings. It keeps a baseline of them, so
// that it can tell when they have drifted, and put them back.
//
// Order matters, since index builds and VACUUM overwrite pg_class: first FitIndex
// and Shape for each table, then Write. The work that a psql script needs too is
// done by the routines in routines.sql.
package plannerinputs

import (
	_ "embed"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Routines is the superuser's SQL that installs this package's routines in schema pgrepro.
//
//go:embed routines.sql
var Routines string

// Write returns the steps that give the tables production's statistics and figures, give
// the database its settings, and take the baseline. Without enums, it leaves out the
// extended statistics' common values that hold an enum.
func Write(record *copydb.Record, tables []*catalog.Table, enums Enums) []copydb.Step {
	return append(statistics(record, tables, enums), figures(tables), copydb.SetSettings(record), copydb.Step{
		Admin: true, What: "recording the planner's inputs",
		SQL: "DELETE FROM pgrepro.copy_baseline; INSERT INTO pgrepro.copy_baseline SELECT * FROM pgrepro.copy_inputs()",
	})
}

type relationFigures struct {
	Relation      string  `json:"relation"`
	Pages         int64   `json:"pages"`
	RelPages      int64   `json:"relpages"`
	RelTuples     float64 `json:"reltuples"`
	RelAllVisible int64   `json:"relallvisible"`
}

func figures(tables []*catalog.Table) copydb.Step {
	all := []relationFigures{}
	add := func(name catalog.Name, size catalog.Size) {
		all = append(all, relationFigures{name.SQL(), size.Pages, size.RelPages, size.RelTuples, size.RelAllVisible})
	}
	for _, table := range tables {
		add(table.Name, table.Size)
		for _, index := range table.Indexes {
			add(IndexName(table, index), index.Size)
		}
	}
	return copydb.Step{Admin: true, What: "writing pg_class", SQL: "SELECT pgrepro.copy_figures(" + copydb.JSON(all) + ")"}
}

// IndexName returns an index's qualified name.
func IndexName(table *catalog.Table, index *catalog.Index) catalog.Name {
	return catalog.Name{Schema: table.Name.Schema, Name: index.Name}
}
