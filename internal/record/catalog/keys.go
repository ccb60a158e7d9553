package catalog

import "slices"

// Leaves returns, for each table, the tables that hold its rows as a foreign key sees them:
// the table itself, or all the partitions below a partitioned one.
func (s *Snapshot) Leaves() map[Name][]*Table {
	byName := map[Name]*Table{}
	for _, table := range s.Tables {
		byName[table.Name] = table
	}
	leaves := map[Name][]*Table{}
	for _, leaf := range s.Tables {
		// The count of steps guards against a damaged snapshot whose parents go round in a circle.
		for table, steps := leaf, 0; leaf.HoldsRows() && table != nil && steps < len(s.Tables); steps++ {
			leaves[table.Name] = append(leaves[table.Name], leaf)
			if table.PartitionBound == "" || len(table.Parents) == 0 {
				break
			}
			table = byName[table.Parents[0]]
		}
	}
	return leaves
}

// UniqueWithin reports whether some of the columns make a unique key for all the table's rows.
func (t *Table) UniqueWithin(columns []string) bool {
	return slices.ContainsFunc(t.Indexes, func(index *Index) bool {
		return index.Unique && index.Predicate == "" &&
			!slices.ContainsFunc(index.Keys, func(key IndexKey) bool { return !slices.Contains(columns, key.Column) })
	})
}
