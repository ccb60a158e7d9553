package analyse

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const (
	// largeTable is the size from which a scale applies. Smaller tables, often lookups by name, stay whole.
	largeTable = 100_000

	pageBytes     = 8168
	rowOverhead   = 28
	guessedWidth  = 16
	staleLiveRows = 0.005
)

// estimatedRows returns a table's size by the catalogs alone.
func estimatedRows(table *catalog.Table) float64 {
	size, live := table.Size, float64(table.LiveRows)
	if size.Pages == 0 && table.Kind != catalog.ForeignTable {
		return 0
	}
	if size.RelTuples < 0 || size.RelPages == 0 {
		if live > 0 || size.RelTuples > 0 {
			return max(live, size.RelTuples)
		}
		return float64(size.Pages * int64(pageBytes/(rowOverhead+guessedWidth*len(table.Columns))))
	}
	grown := size.RelTuples / float64(size.RelPages) * float64(size.Pages)
	// A table that has grown since ANALYZE may hold new rows or only dead ones. The counter tells, unless it was reset.
	if grown > size.RelTuples*(1+staleLiveRows) && live >= size.RelTuples/2 && live <= grown*1.2 {
		return live
	}
	return grown
}

// sizes moves each table's estimate as little as the plans' counts demand.
func sizes(snapshot *catalog.Snapshot, constraints []*view.Constraint) map[*catalog.Table]int64 {
	rows := map[*catalog.Table]int64{}
	for _, table := range snapshot.Tables {
		if table.HoldsRows() {
			rows[table] = int64(math.Round(estimatedRows(table)))
		}
	}
	for _, c := range constraints {
		if table := soleTable(c); table != nil && c.Firmness == view.Observed {
			rows[table] = max(rows[table], int64(c.Low))
		}
	}
	for _, c := range constraints {
		if table := soleTable(c); table != nil && c.Firmness == view.Observed && c.Measure == view.Rows && len(c.Terms[0].Conds) == 0 {
			rows[table] = int64(min(max(float64(rows[table]), c.Low), c.High))
		}
	}
	return rows
}

// leaveRoomForKeys reconciles estimates that were sampled apart: a child that must have a parent
// gets one, and a child that must have a parent to itself has no more rows than there are parents.
func leaveRoomForKeys(snapshot *catalog.Snapshot, rows map[*catalog.Table]int64) {
	leaves := snapshot.Leaves()
	for changed := true; changed; {
		changed = false
		for _, table := range snapshot.Tables {
			for _, key := range table.Constraints {
				parents := leaves[key.References]
				if len(parents) == 0 || rows[table] == 0 || slices.ContainsFunc(key.Columns, func(name string) bool { return !table.Column(name).NotNull }) {
					continue
				}
				total := int64(0)
				for _, parent := range parents {
					total += rows[parent]
				}
				if total == 0 {
					rows[parents[0]], changed = 1, true
				} else if rows[table] > total && table.UniqueWithin(key.Columns) {
					rows[table], changed = total, true
				}
			}
		}
	}
}

// soleTable returns the table of a constraint that counts each of one table's rows at most once, or nil.
func soleTable(c *view.Constraint) *catalog.Table {
	if len(c.Terms) != 1 || len(c.Terms[0].Sources) != 1 || len(c.Terms[0].Weights) > 0 {
		return nil
	}
	return c.Terms[0].Sources[0].Table
}

// shrink scales the large tables, and the counts that grow with them.
func (r *Analysis) shrink(scale float64) {
	large := map[*catalog.Table]bool{}
	family := map[catalog.Name]int64{}
	root := func(table *catalog.Table) catalog.Name { return append(slices.Clip(table.Parents), table.Name)[0] }
	for table, rows := range r.Sizes {
		family[root(table)] += rows
	}
	for table, rows := range r.Sizes {
		if large[table] = family[root(table)] >= largeTable; large[table] {
			r.Sizes[table] = int64(math.Ceil(float64(rows) * scale))
		}
	}
	for _, c := range r.Constraints {
		block := c.Terms[0].Block
		grows := slices.ContainsFunc(block.Sources, func(source *view.Source) bool {
			lookedUp := slices.ContainsFunc(block.Sources, func(child *view.Source) bool { return block.ForeignKey(child, source) != nil })
			return large[source.Table] && !lookedUp
		})
		if grows {
			c.Rejected = nil
		}
		switch {
		case !grows, c.Kind == view.HintKind && c.Low == 1:
		case c.Measure == view.Distinct, c.Measure == view.Placed, c.Kind == "position":
			// How groups and positions shrink is not known: by the scale at most.
			c.Low, c.Firmness = math.Floor(c.Low*scale), min(c.Firmness, view.Weak)
		default:
			c.Low, c.High = math.Floor(c.Low*scale), math.Ceil(c.High*scale)
		}
	}
}

// roomForPartitions asks for enough parents within the bounds of each partition whose rows must have a parent to themselves.
func roomForPartitions(snapshot *catalog.Snapshot, rows map[*catalog.Table]int64) (rules []*view.Constraint) {
	var checks map[*catalog.Table]*Rules
	leaves := snapshot.Leaves()
	for _, table := range snapshot.Tables {
		for _, key := range table.Constraints {
			if table.PartitionCheck == "" || rows[table] == 0 || len(leaves[key.References]) == 0 || !table.UniqueWithin(key.Columns) {
				continue
			}
			if checks == nil {
				checks = TableRules(snapshot)
			}
			rule := &view.Constraint{Measure: view.Rows, Low: float64(rows[table]), High: math.Inf(1), Firmness: view.Hard, Kind: "rule",
				Name: "room for " + table.Name.String() + " among its parents"}
			for _, parent := range leaves[key.References] {
				block := &view.Block{Sources: []*view.Source{{Table: parent, Alias: parent.Name.Name}}}
				for i, name := range key.Columns {
					for _, sql := range checks[table].Checks[name] {
						block.Conds = append(block.Conds, &view.Expr{Op: view.Leaf, Source: block.Sources[0], Column: key.ReferencedColumns[i], SQL: sql})
					}
				}
				rule.Terms = append(rule.Terms, view.Term{Block: block, Share: 1})
			}
			// Two tables that are partitioned alike have the room already.
			if len(rule.Terms[0].Conds) > 0 && !slices.ContainsFunc(leaves[key.References], func(parent *catalog.Table) bool { return parent.PartitionBound == table.PartitionBound }) {
				rules = append(rules, rule)
			}
		}
	}
	return rules
}
