package redact

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/text/spelling"
)

// keptColumns finds the columns that --keep names, in their tables' partitions and children too.
func keptColumns(snapshot *catalog.Snapshot, names []string) (map[*catalog.Column]bool, error) {
	kept := map[*catalog.Column]bool{}
	for _, name := range names {
		var found []field
		var known []string
		for _, table := range snapshot.Tables {
			for _, column := range table.Columns {
				f, short := field{table, column}, table.Name.Name+"."+column.Name
				if known = append(known, short); slices.Contains([]string{short, f.String()}, strings.TrimSpace(strings.ReplaceAll(name, `"`, ""))) {
					found = append(found, f)
				}
			}
		}
		switch len(found) {
		case 0:
			return nil, fmt.Errorf("--keep %s: no captured table has that column; write table.column%s", name, spelling.Suggest(name, known))
		case 1:
			keep(snapshot, found[0].table, found[0].column.Name, kept)
		default:
			return nil, fmt.Errorf("--keep %s: it could be %s or %s", name, found[0], found[1])
		}
	}
	return kept, nil
}

func keep(snapshot *catalog.Snapshot, table *catalog.Table, column string, kept map[*catalog.Column]bool) {
	kept[table.Column(column)] = true
	for _, child := range snapshot.Tables {
		if slices.Contains(child.Parents, table.Name) {
			keep(snapshot, child, column, kept)
		}
	}
}
