package plannerinputs

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// stagedStats is one row of pg_statistic and its place: a table's column, an index's key,
// or an expression of an extended statistics object.
type stagedStats struct {
	Relation  string       `json:"relation,omitempty"`
	Extended  catalog.Name `json:"extended,omitzero"`
	Column    string       `json:"column,omitempty"`
	Number    int          `json:"number,omitempty"`
	Inherited bool         `json:"inherited"`
	*catalog.Stats
}

// stageBatch bounds the rows of one statement, each of which takes a subtransaction.
const stageBatch = 500

// statistics has the owner turn the values' text into typed arrays in a table shaped like
// pg_statistic. The superuser then moves the rows without reading them.
func statistics(record *copydb.Record, tables []*catalog.Table, enums Enums) []copydb.Step {
	var staged []stagedStats
	relations := []string{}
	for _, table := range tables {
		staged = append(staged, tableStats(table)...)
		relations = append(relations, table.Name.SQL())
		for _, index := range table.Indexes {
			relations = append(relations, IndexName(table, index).SQL())
		}
	}
	const what = "writing statistics"
	steps := []copydb.Step{{Admin: true, What: what, SQL: `
		DROP TABLE IF EXISTS pgrepro.copy_staged;
		SET allow_system_table_mods = on;
		CREATE TABLE pgrepro.copy_staged (LIKE pg_statistic) WITH (autovacuum_enabled = off);
		RESET allow_system_table_mods;
		GRANT INSERT ON pgrepro.copy_staged TO ` + catalog.Quote(record.Owner)}}
	for batch := range slices.Chunk(staged, stageBatch) {
		steps = append(steps, copydb.Step{What: what, SQL: "SELECT pgrepro.copy_stage(" + copydb.JSON(batch) + ")"})
	}
	move := fmt.Sprintf(`
		WITH relation(id) AS (SELECT to_regclass(name) FROM json_array_elements_text(%[1]s) name)
		DELETE FROM pg_statistic USING relation WHERE starelid = id;
		INSERT INTO pg_statistic SELECT * FROM pgrepro.copy_staged
		WHERE staattnum > 0 AND starelid IN (SELECT to_regclass(name) FROM json_array_elements_text(%[1]s) name);
		`, copydb.JSON(relations))
	return append(steps, copydb.Step{Admin: true, What: what,
		SQL: move + extendedSQL(record.Catalog, tables, enums) + "DROP TABLE pgrepro.copy_staged"})
}

func tableStats(table *catalog.Table) []stagedStats {
	var staged []stagedStats
	for _, column := range table.Columns {
		staged = append(staged,
			stagedStats{Relation: table.Name.SQL(), Column: column.Name, Stats: typed(column.Stats, column.Type)},
			stagedStats{Relation: table.Name.SQL(), Column: column.Name, Stats: typed(column.InheritedStats, column.Type), Inherited: true})
	}
	for _, index := range table.Indexes {
		for i, key := range index.Keys {
			staged = append(staged, stagedStats{Relation: IndexName(table, index).SQL(), Number: i + 1, Stats: key.Stats})
		}
	}
	for _, extended := range table.Extended {
		for _, data := range extended.Data {
			for i, stats := range data.Expressions {
				// The server finds an expression's row by its position, so none may be missing.
				staged = append(staged, stagedStats{Extended: extended.Name, Number: i + 1, Inherited: data.Inherited, Stats: cmp.Or(stats, &catalog.Stats{})})
			}
		}
	}
	return slices.DeleteFunc(staged, func(s stagedStats) bool { return s.Stats == nil })
}

// typed gives common values and histogram bounds the column's own type, whatever the
// bundle says: the planner would read values of another type as garbage.
func typed(stats *catalog.Stats, columnType catalog.Name) *catalog.Stats {
	if stats == nil {
		return nil
	}
	changed := *stats
	changed.Slots = slices.Clone(stats.Slots)
	for i, slot := range changed.Slots {
		if slot.Kind == catalog.CommonValues || slot.Kind == catalog.Histogram {
			changed.Slots[i].ValueType = columnType
		}
	}
	return &changed
}
