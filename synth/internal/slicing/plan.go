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
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/internal/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/view"
)

const (
	// leastPerSlice is the fewest rows that a slice of a table, or values that a slice of a key, should have.
	leastPerSlice = 100
	// unreadCost is how many rows that no count reads take the memory of one that is read. They keep only their keys.
	unreadCost = 8
	// mostSkew is the largest part of a slice's children that one parent may need for its table to be sliced by choice.
	mostSkew = 0.25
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
	// separators holds the columns whose values are kept apart for the sake of a composite key.
	separators map[tableColumn]bool
}

type tableColumn struct {
	table *catalog.Table
	name  string
}

// New plans slices of about that many rows.
func New(snapshot *catalog.Snapshot, analysis *analyse.Analysis, rules map[*catalog.Table]*analyse.Rules, sliceRows int64) *Plan {
	p := &Plan{snapshot: snapshot, leaves: snapshot.Leaves(), sizes: analysis.Sizes, rules: rules,
		sliced: map[*catalog.Table]bool{}, separators: map[tableColumn]bool{}}
	costs, whole := p.costs(analysis.Constraints), int64(0)
	for _, cost := range costs {
		whole += cost
	}
	if p.Count = max(1, (whole+sliceRows-1)/sliceRows); p.Count == 1 {
		return p
	}
	largest := slices.Clone(snapshot.Tables)
	slices.SortStableFunc(largest, func(a, b *catalog.Table) int { return cmp.Compare(costs[b], costs[a]) })
	for _, table := range largest {
		if whole > sliceRows/4 && p.largeEnough(table) {
			p.slice(table)
			whole -= costs[table]
		}
	}
	if len(p.sliced) == 0 {
		p.Count = 1
		return p
	}
	for p.widen(analysis.Constraints) {
	}
	p.chooseSeparators()
	return p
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

// widen slices more tables where that makes a count a sum over the slices, and reports whether it did.
// The mean quantity per part, say, can be had within a slice only if each part's lines are all in one.
func (p *Plan) widen(constraints []*view.Constraint) bool {
	for _, c := range constraints {
		for _, term := range c.Terms {
			if c.Firmness < view.Observed || p.Classify(term.Block) != Crossing {
				continue
			}
			for _, candidate := range p.candidates(term.Block) {
				before := p.sliced
				p.sliced = maps.Clone(before)
				if p.slice(candidate); p.Classify(term.Block) != Crossing {
					return true
				}
				p.sliced = before
			}
		}
	}
	return false
}

// candidates returns the whole tables that a block reads, or to which the columns that it equates refer.
func (p *Plan) candidates(block *view.Block) []*catalog.Table {
	tables := block.Tables()
	block.Walk(func(e *view.Expr) bool {
		for _, member := range e.Args {
			if e.Op == view.Equal && member.Plain() {
				p.followKeys(tableColumn{member.Source.Table, member.Column}, func(parents []*catalog.Table, _ string) bool {
					tables = append(tables, parents...)
					return true
				})
			}
		}
		return true
	})
	return slices.DeleteFunc(tables, func(table *catalog.Table) bool { return p.sliced[table] || !p.largeEnough(table) || p.skewed(table) })
}

// skewed reports whether one row of the table has too many children for a slice.
func (p *Plan) skewed(parent *catalog.Table) bool {
	for _, child := range p.snapshot.Tables {
		for _, key := range p.keysTo(child, parent) {
			top := child.Column(key.Columns[0]).Stats.Slot(catalog.CommonValues).Numbers
			if len(key.Columns) == 1 && len(top) > 0 && p.largeEnough(child) && float64(top[0])*float64(p.Count) > mostSkew {
				return true
			}
		}
	}
	return false
}

// chooseSeparators gives each composite key a column that keeps the slices' rows apart, if it has one with enough values.
// Without it, all the key's values stay in memory.
func (p *Plan) chooseSeparators() {
	for table := range p.sliced {
		for _, rule := range p.rules[table].Constraints {
			if rule.Measure != view.Duplicates || p.OwnKeys(rule.Terms[0].Block) {
				continue
			}
			best, most := "", float64(leastPerSlice*p.Count)
			for _, key := range rule.Terms[0].Outputs {
				if key.Plain() && !p.followKeys(tableColumn{table, key.Column}, func([]*catalog.Table, string) bool { return false }) {
					if distinct := table.Column(key.Column).Stats.DistinctIn(float64(p.sizes[table])); distinct > most {
						best, most = key.Column, distinct
					}
				}
			}
			if best != "" {
				p.separators[tableColumn{table, best}] = true
			}
		}
	}
}
