// Package slicing decides how to fit a database that is too large for memory in slices.
//
// Each slice is a small database of its own. It has an even part of the rows of every sliced
// table, and their foreign keys stay within it. The other tables are whole, and shared by all slices.
// A count is then the sum of the slices' counts, as long as it joins sliced tables only along their keys.
//
// For example, with 60 million order lines, 15 million orders and 25 nations in 6 slices, each slice has
// 10 million lines of its own 2.5 million orders, and all nations. Its share of a join's 300,000 rows is 50,000.
package slicing

import (
	"cmp"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
)

const (
	// leastPerSlice is the fewest rows that a slice of a table, or values that a slice of a key, should have.
	leastPerSlice = 100
	// MaxSlices bounds what is kept for each slice. Beyond it, slices are larger than was asked.
	MaxSlices = 4096
	// unreadCost is how many rows that no count reads take the memory of one that is read. They keep only their keys.
	unreadCost = 8
)

// Plan says which tables are sliced.
type Plan struct {
	// Count is the number of slices. With 1, no table is sliced.
	Count int64

	snapshot *catalog.Snapshot
	leaves   map[catalog.Name][]*catalog.Table
	sizes    map[*catalog.Table]int64
	rules    map[*catalog.Table]*analyse.Rules
	sliced   map[*catalog.Table]bool
	// separators holds the columns whose values are kept apart for the sake of a composite key or a self-join.
	separators map[tableColumn]bool
}

type tableColumn struct {
	table *catalog.Table
	name  string
}

// New plans to fit about that many rows at once, at most: up to half in a slice, and up to half in whole tables.
func New(snapshot *catalog.Snapshot, analysis *analyse.Analysis, rules map[*catalog.Table]*analyse.Rules, mostRows int64) *Plan {
	best := &Plan{Count: 1, snapshot: snapshot, leaves: snapshot.Leaves(), sizes: analysis.Sizes, rules: rules}
	costs, total := best.costs(analysis.Constraints), int64(0)
	for _, cost := range costs {
		total += cost
	}
	if total <= mostRows {
		return best
	}
	sliceRows := mostRows / 2
	largest := slices.Clone(snapshot.Tables)
	slices.SortStableFunc(largest, func(a, b *catalog.Table) int { return cmp.Compare(costs[b], costs[a]) })
	// More rows stay whole only if that lets more counts be fitted.
	for _, allowed := range []int64{sliceRows / 4, sliceRows / 2, sliceRows} {
		p, whole := *best, total
		p.Count, p.sliced, p.separators = min((total+sliceRows-1)/sliceRows, MaxSlices), map[*catalog.Table]bool{}, map[tableColumn]bool{}
		for _, table := range largest {
			if whole > allowed && p.largeEnough(table) {
				p.slice(table)
				whole -= costs[table]
			}
		}
		if len(p.sliced) == 0 {
			break
		}
		for slices.ContainsFunc(p.crossing(analysis.Constraints), p.widen) {
		}
		if p.separateKeys(analysis.Constraints); best.Count == 1 || len(p.crossing(analysis.Constraints)) < len(best.crossing(analysis.Constraints)) {
			best = &p
		}
	}
	return best
}

// Sliced reports whether a table is sliced.
func (p *Plan) Sliced(table *catalog.Table) bool { return p.sliced[table] }

// Apart reports whether a column with values of its own must have each of them in one slice only.
func (p *Plan) Apart(table *catalog.Table, column string) bool {
	return p.sliced[table] && (p.rules[table].Unique[column] || p.separators[tableColumn{table, column}])
}

func (p *Plan) costs(constraints []*view.Constraint) map[*catalog.Table]int64 {
	costs, constraints := map[*catalog.Table]int64{}, slices.Clone(constraints)
	for table, rows := range p.sizes {
		costs[table] = rows / unreadCost
		constraints = append(constraints, p.rules[table].Constraints...)
	}
	for _, c := range constraints {
		for _, term := range c.Terms {
			for _, table := range term.Tables() {
				costs[table] = p.sizes[table]
			}
		}
	}
	return costs
}

func (p *Plan) largeEnough(table *catalog.Table) bool { return p.sizes[table] >= leastPerSlice*p.Count }

// slice slices a table, and those that refer to it unless they are so small that the first slice can hold their parents.
func (p *Plan) slice(table *catalog.Table) {
	if p.sliced[table] {
		return
	}
	p.sliced[table] = true
	for _, child := range p.snapshot.Tables {
		large := p.sizes[child] > p.sizes[table]/p.Count/100 && p.largeEnough(child) || p.sizes[child] > p.sizes[table]/p.Count
		if large && len(p.keysTo(child, table)) > 0 {
			p.slice(child)
		}
	}
}

// keysTo returns a child's foreign keys that may refer to rows of the parent.
func (p *Plan) keysTo(child, parent *catalog.Table) []*catalog.Constraint {
	var keys []*catalog.Constraint
	for i := range child.Constraints {
		key := &child.Constraints[i]
		if key.Kind == catalog.ForeignKey && (key.References == parent.Name || slices.Contains(parent.Parents, key.References) && slices.Contains(p.leaves[key.References], parent)) {
			keys = append(keys, key)
		}
	}
	return keys
}
