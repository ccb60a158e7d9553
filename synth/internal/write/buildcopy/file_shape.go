package buildcopy

import (
	"cmp"
	"strconv"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// Share returns the part of a table's rows that is loaded.
func (j *Job) Share(table catalog.Name) float64 {
	if j.Sizes[table] >= j.FullSizes[table] {
		return 1
	}
	return float64(max(j.Sizes[table], 1)) / float64(j.FullSizes[table])
}

// evidence is what the captured plans tell about a table's files.
type evidence struct {
	indexOnlyRows, heapFetches float64
	heights                    map[string]int
	// deadEnd is the index of a scan that walked over dead entries from one of its ends.
	deadEnd *copydb.DeadEnd
}

func (j *Job) gatherEvidence() map[catalog.Name]evidence {
	all := map[catalog.Name]evidence{}
	for _, query := range j.Workload.Queries {
		parsed, err := plan.Parse(query.Plan)
		if err != nil {
			continue // it has no plan
		}
		const setting = "cpu_operator_cost"
		operatorCost, _ := strconv.ParseFloat(cmp.Or(parsed.Settings[setting], query.Session.Settings[setting], j.Workload.Catalog.Settings[setting], "0.0025"), 64)
		parsed.Root.Walk(func(node *plan.Node) {
			if node.Type != "Index Scan" && node.Type != "Index Only Scan" {
				return
			}
			name := catalog.Name{Schema: node.Schema, Name: node.Relation}
			seen := all[name]
			if seen.heights == nil {
				seen.heights = map[string]int{}
			}
			if node.Type == "Index Only Scan" {
				seen.indexOnlyRows += (node.Rows.Mean + node.RemovedByFilter) * node.Loops
				seen.heapFetches += node.HeapFetches
			}
			if height, ok := treeHeight(node.StartupCost, operatorCost); ok {
				if earlier, ok := seen.heights[node.Index]; !ok || height < earlier {
					seen.heights[node.Index] = height
				}
			}
			const deadPages = 20
			read := (node.Rows.Mean + node.RemovedByFilter + 1) * node.Loops
			if node.IndexCond == "" && len(node.Children) == 0 && node.Buffers() > 2*read+deadPages*node.Loops {
				seen.deadEnd = &copydb.DeadEnd{Index: node.Index, Last: node.Direction == "Backward"}
			}
			all[name] = seen
		})
	}
	return all
}

// treeHeight reads a btree's height from the start-up cost of a scan. That is log2(rows) operators
// and 50 more for each level, so 0.42 at 0.0025 each is 168: three levels, and a height of 2.
// Other start-up work only adds to it.
func treeHeight(startupCost, operatorCost float64) (int, bool) {
	const rounding, perLevel, tallest = 0.005, 50, 8
	if !(operatorCost >= 0.001) { // the printed cost is too coarse
		return 0, false
	}
	levels := (startupCost + rounding) / operatorCost / perLevel
	return int(levels) - 1, levels >= 1 && levels <= tallest
}

// layouts says per table how much of it is loaded, and how its files should look.
func (j *Job) layouts() map[string]copydb.Layout {
	// fewestRows is how many rows index-only scans must have read for their heap fetches to count.
	const fewestRows = 20
	evidence := j.gatherEvidence()
	layouts := map[string]copydb.Layout{}
	for _, table := range j.Workload.Catalog.Tables {
		if !table.HoldsRows() {
			continue
		}
		seen := evidence[table.Name]
		layout := copydb.Layout{Share: j.Share(table.Name), Heights: seen.heights}
		if end := seen.deadEnd; end != nil && layout.Share == 1 && table.DeadRows > 0 {
			if index := table.Index(end.Index); index != nil && index.Method == "btree" && index.Keys[0].Column != "" {
				end.Live = float64(j.Sizes[table.Name]) / float64(j.Sizes[table.Name]+table.DeadRows)
				layout.DeadEnd = end
			}
		}
		if seen.indexOnlyRows >= fewestRows {
			layout.Unvacuumed, layout.Scattered = min(seen.heapFetches/seen.indexOnlyRows, 1), true
		} else if table.Size.Pages > 0 {
			layout.Unvacuumed = min(max(1-float64(table.Size.RelAllVisible)/float64(table.Size.Pages), 0), 1)
		}
		layouts[table.Name.SQL()] = layout
	}
	return layouts
}
